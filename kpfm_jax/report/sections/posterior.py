"""The posteriors: their checks, what the data taught us, and what they predict."""

import pandas as pd

from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.blocks import Block, Heading, PageTable, Paragraph, Picture, Section
from kpfm_jax.report.caveats import Caveats, past_up_to_today, posterior_title
from kpfm_jax.report.figures.fits import plot_predictive_bands
from kpfm_jax.report.figures.priors import plot_prior_and_posterior, with_owners
from kpfm_jax.report.tables import of_scenario, optional, required, tracks_a_stock
from kpfm_jax.report.words import counted, number, percent

CHECKS = {
    "scenario": "Posterior",
    "method": "Method",
    "chains": "Chains",
    "draws": "Draws a chain",
    "max_r_hat": "Highest R-hat",
    "min_ess_bulk": "Lowest effective sample size",
    "divergent_share": "Divergences",
    "passed": "Passed",
}
SUMMARY = {
    "parameter": "Parameter",
    "owner": "Of",
    "median": "Median",
    "low": "5%",
    "high": "95%",
    "prior_low": "Prior 5%",
    "prior_high": "Prior 95%",
    "r_hat": "R-hat",
    "ess_bulk": "Effective sample size",
}
_FORMATS = dict.fromkeys(("Highest R-hat", "R-hat"), ".3f") | {"Divergences": ".2%"}
_FORMATS |= dict.fromkeys(("Lowest effective sample size", "Effective sample size"), ",.0f")
_SHARED = {"mu": "krill movement (mu)", "phi": "breeding sensitivity (phi)"}


def section(results: Results) -> Section | None:
    """The posteriors of `sample`."""
    checks = optional(results, "posterior_checks")
    if checks is None:
        return None
    frame = checks.filter(list(CHECKS)).rename(columns=CHECKS)
    frame["Method"] = frame["Method"].replace(
        {"nuts": "NUTS", "laplace": "Laplace approximation", "short": "NUTS, a quick run"}
    )
    caption = (
        "Sampling checks. A posterior passes if its chains agree (R-hat), it has enough effective "
        "draws, and few transitions diverge. An approximation cannot be checked, so never passes."
    )
    blocks: list[Block] = [PageTable(frame, caption, _FORMATS)]
    for name in checks["scenario"]:
        # A state-space fit's paths and parameters have a section of their own.
        if past_up_to_today(results, name) is not None:
            blocks.append(Paragraph(_coverage(required(results, "posterior_fit"))))
        else:
            blocks += _one(results, name)
    return Section("posterior", "The posterior", blocks)


def _one(results: Results, name: str) -> list[Block]:
    title = posterior_title(results, name)
    _, summary = of_scenario(required(results, "posterior_summary"), name)
    _, fit = of_scenario(required(results, "posterior_fit"), name)
    frame = with_owners(summary, optional(results, "areas")).filter(list(SUMMARY))
    return [
        Heading(title),
        *Caveats(results).posterior_notes(name),
        *_shared_parameters(summary),
        Picture(
            f"prior_and_posterior_{name}",
            plot_prior_and_posterior(results, name),
            "What the data taught us. Where the thin line is as wide as the grey bar, the result "
            "is the prior's. Axes that span a wide range are logarithmic.",
        ),
        Paragraph(_coverage(fit)),
        *([_bands(results, name)] if tracks_a_stock(fit).any() else []),
        PageTable(frame.rename(columns=SUMMARY), f"{title}: each unknown.", _FORMATS, folded=True),
    ]


def _bands(results: Results, name: str) -> Picture:
    return Picture(
        f"predictive_bands_{name}",
        plot_predictive_bands(results, name),
        "Histories through the targets. Shading is the uncertainty in the parameters. Upright "
        "bars add observation error: about nine targets in ten should lie on theirs.",
    )


def _shared_parameters(summary: pd.DataFrame) -> list[Paragraph]:
    sentences = [
        f"The 90% interval of {_SHARED[row.name]} is {number(row.low)} to {number(row.high)}, "
        f"against {number(row.prior_low)} to {number(row.prior_high)} before the data."
        for row in summary[summary["name"].isin(_SHARED)].dropna(subset="prior_low").itertuples()
    ]
    if not sentences:
        return []
    return [Paragraph(" ".join([*sentences, "These depend on the other parameters' priors too."]))]


def _coverage(fit: pd.DataFrame) -> str:
    fit = fit.dropna(subset="predicted_low")
    if fit.empty:
        return "No observation could be predicted from the others."
    inside = fit["target"].between(fit["predicted_low"], fit["predicted_high"])
    text = (
        f"{inside.sum():,} of the {counted(len(fit), 'observation')} ({percent(inside.mean())}) "
        "lie within their 90% predictive intervals."
    )
    # Two binomial standard errors below what a model that fits would give.
    if inside.mean() < 0.9 - 2 * (0.9 * 0.1 / len(fit)) ** 0.5:
        text += " That is too few: the model misfits these data, and is surer than it should be."
    return text
