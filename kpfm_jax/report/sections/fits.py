"""How well the point fits match their targets, and whether they can be trusted."""

import re

import numpy as np
import pandas as pd

from kpfm_jax.core.notices import listed
from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.blocks import Block, PageTable, Paragraph, Picture, Section
from kpfm_jax.report.caveats import Caveats, flagged
from kpfm_jax.report.figures.fits import plot_fits, plot_fits_by_stock
from kpfm_jax.report.plain_names import stock_names
from kpfm_jax.report.tables import optional, required, tracks_a_stock
from kpfm_jax.report.words import counted, number, percent

SUMMARY = {
    "scenario": "Scenario",
    "converged": "Converged",
    "agreeing": "Starts that agree",
    "objective": "Objective",
    "value": "Its value",
    "b2": "Sum of relative errors (Eq. B.2)",
    "limits_binding": "Limits that bind",
    "ties": "Other values fit as well for",
}
PARAMETERS = {"rpeak": "Rpeak (animals)", "speak": "Speak (animals)", "jphi": "Jphi"}


def section(results: Results) -> Section | None:
    """The fits of `condition`."""
    summary = optional(results, "fit_summary")
    if summary is None:
        return None
    fit, caveats = required(results, "fit"), Caveats(results)
    blocks: list[Block] = [
        *caveats.fit_notes(summary["scenario"]),
        Paragraph(_overview(results, summary, fit)),
        _summary_table(results, summary),
    ]
    if tracks_a_stock(fit).any():
        caption = (
            "Fitted histories and their targets. On this scale 0.69 is a doubling and −0.69 a "
            "halving. Compare Figures B1 to B4 of Watters et al. (2013)."
        )
        blocks.append(Picture("fits", plot_fits(results), caption))
    for name in fit["scenario"][fit["kind"] == "index"].unique():
        caption = "Stock by stock. Each series of counts is put on the scale that fits it best."
        blocks.append(Picture(f"fits_{name}", plot_fits_by_stock(results, name), caption))
    blocks += [*_misfit_table(results), *_parameter_table(results, caveats)]
    return Section("fits", "Fits to the targets", blocks)


def _overview(results: Results, summary: pd.DataFrame, fit: pd.DataFrame) -> str:
    converged = summary["scenario"][summary["converged"]]
    text = f"{len(converged)} of {counted(len(summary), 'fit')} converged."
    good = fit[fit["scenario"].isin(converged)]
    ratio = (good["model"] / good["target"]).dropna()
    if len(ratio):
        factor = np.maximum(ratio, 1 / ratio)
        worst = good.loc[factor.idxmax()]
        stock = stock_names(optional(results, "areas"))(worst["group"], worst["area"])
        side = "high" if worst["model"] > worst["target"] else "low"
        text += (
            f" The model matches {percent(ratio.between(0.9, 1.1).mean())} of the observations to "
            f"within a tenth. Its largest miss is {stock} in {worst['year']}, under "
            f"{worst['scenario']}, where it is too {side} by a factor of {number(factor.max())}."
        )
    alone = summary["converged"] & (summary["starts_agreeing"] < 2)
    if alone.any():
        text += (
            f" Only one start reached the best fit of {listed(summary['scenario'][alone])}, so a "
            "better one may exist: try more --starts."
        )
    return text


def _summary_table(results: Results, summary: pd.DataFrame) -> PageTable:
    name = stock_names(optional(results, "areas"))

    def in_words(text: str) -> str:
        """Such as speak.seals.14 as "speak of Seals, SGW"."""
        pattern = r"(?:([\w/]+)\.)?([a-z]+)\.(\d+)"
        return re.sub(pattern, lambda m: f"{m[1] + ' of ' if m[1] else ''}{name(m[2], m[3])}", text)

    agreeing = summary["starts_agreeing"].astype(str) + " of " + summary["starts"].astype(str)
    frame = summary.assign(agreeing=agreeing).filter(list(SUMMARY))
    for column in frame.filter(["limits_binding", "ties"]):
        frame[column] = frame[column].fillna("").map(in_words)
    caption = (
        "Each fit. Where a limit binds or other values fit as well, the data do not settle that "
        "parameter."
    )
    return PageTable(frame.rename(columns=SUMMARY), caption)


def _misfit_table(results: Results) -> list[PageTable]:
    misfit, name = optional(results, "misfit"), stock_names(optional(results, "areas"))
    if misfit is None or not misfit["poor"].any():
        return []
    poor = misfit[misfit["poor"]].sort_values("typical_error", ascending=False)
    frame = pd.DataFrame(
        {
            "Stock": [name(row.group, row.area) for row in poor.itertuples()],
            "Scenario": poor["scenario"],
            "Data": poor["source"],
            "Typical error": poor["typical_error"],
        }
    )
    caption = "The stocks that the model fits poorly."
    return [PageTable(frame, caption, {"Typical error": ".0%"}, folded=len(frame) > 12)]


def _parameter_table(results: Results, caveats: Caveats) -> list[PageTable]:
    parameters, name = optional(results, "parameters"), stock_names(optional(results, "areas"))
    if parameters is None:
        return []
    frame = parameters.drop(columns=["scenario", "group", "area", "converged"], errors="ignore")
    frame.insert(0, "Stock", [name(row.group, row.area) for row in parameters.itertuples()])
    titles = {n: flagged(f"Scenario {n}", caveats.of_fit(n)) for n in parameters["scenario"]}
    frame["Scenario"] = parameters["scenario"].map(titles)
    caption = "Each stock's parameters after fitting, with those that were held fixed."
    return [
        PageTable(frame.rename(columns=PARAMETERS), caption, folded=True, grouped_by="Scenario")
    ]
