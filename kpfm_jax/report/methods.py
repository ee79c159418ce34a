"""A paragraph of methods for a paper, written from the record of how some risks were made."""

from typing import Any

from kpfm_jax.core.arguments import checked
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import listed
from kpfm_jax.files.results.opening import ResultsSources, open_results
from kpfm_jax.management.settings import LIMITS_2022
from kpfm_jax.report.answer import headline_of
from kpfm_jax.report.caveats import is_smoms
from kpfm_jax.report.changes import future_meanings
from kpfm_jax.report.hypotheses import forecast_sentences
from kpfm_jax.report.plain_names import OPTIONS
from kpfm_jax.report.risks import Risks, risks_in
from kpfm_jax.report.tables import optional, record_behind, recorded_setting, within
from kpfm_jax.report.words import counted, quoted, span

REFERENCES = {
    "Watters et al. (2013)": "Watters, G. M., Hill, S. L., Hinke, J. T., Matthews, J. and Reid, K. "
    "(2013). Decision-making for ecosystem-based management: evaluating options for a krill "
    "fishery with an ecosystem dynamics model. Ecological Applications.",
    "Che-Castaldo et al. 2023": "Che-Castaldo et al. (2023). Mapping Application for Penguin "
    "Populations and Projected Dynamics. doi 10.3897/BDJ.11.e101476.",
    "Forcada 2025": "Forcada (2025). Red List assessment of the Antarctic fur seal, with data of "
    "the British Antarctic Survey. doi 10.5281/zenodo.15848681.",
    "US AMLR Program": "US AMLR Program. South Shetland fur seal pup census. doi 10.15468/kngcq4.",
    "Atkinson et al. 2017": "Atkinson et al. (2017). KRILLBASE. UK Polar Data Centre, "
    "GB/NERC/BAS/PDC/00915.",
    "CCAMLR 2025": "CCAMLR (2025). Statistical Bulletin, volume 37.",
    "Krüger et al. (2024)": "Krüger, Deregibus, Rebolledo, Santa Cruz and Santos (2024). Vertices "
    "of the Domain 1 proposal. github.com/drlucaskruger/D1MPA-Harmonisation.",
}
PUBLIC_DATA = (
    "penguin nests (Che-Castaldo et al. 2023), fur seal pups (US AMLR Program; Forcada 2025), "
    "acoustic surveys, net hauls (Atkinson et al. 2017) and catches (CCAMLR 2025)"
)


@checked
def methods_text(results: ResultsSources) -> str:
    """The methods behind some risks, then the cautions that apply, and then the references.

    It is a draft for a paper, in three paragraphs: read it against what you ran.
    """
    each = risks_in(open_results(results))
    if not each or not has_a_record(each[0]):
        raise InputError(
            "These results hold no risks with their manifest. `kpfm risk` writes both."
        )
    return "\n\n".join(methods_of(each[0]))


def has_a_record(risks: Risks) -> bool:
    """Whether the settings behind these risks are known."""
    return bool(record_behind(risks.results, f"{risks.prefix}risk")["settings"])


def methods_of(risks: Risks) -> list[str]:
    """The methods, the cautions and the references."""
    record = record_behind(risks.results, f"{risks.prefix}risk")
    plans = {
        plan["name"]: plan
        for plan in within(record["settings"])
        if "strategy" in plan and plan.get("name") in risks.options
    }
    sentences = [*_model(risks, record), *_trials(risks), *_plans(risks, plans)]
    methods, cautions = " ".join(filter(None, sentences)), " ".join(_cautions(risks, plans))
    cited = [text for citation, text in REFERENCES.items() if citation in methods]
    return [methods, f"Cautions. {cautions}", f"References. {' '.join(cited)}"]


def _model(risks: Risks, record: dict[str, Any]) -> list[str]:
    model = "the Krill-Predator-Fishery Model of Watters et al. (2013)"
    if is_smoms(risks.results, f"{risks.prefix}risk"):
        model = "a reconstruction of SMOM, with the risks of Watters et al. (2013)"
    sentences = [f"We used {model}, as implemented in kpfm-jax {record['versions']['kpfm-jax']}."]
    basis = risks.bases[0]
    if basis.past_up_to_today is None:
        names = listed([one.words for one in (*risks.scenarios, *risks.posteriors)], 12)
        sentences.append(f"It was run under {names}.")
        if risks.average is not None:
            sentences.append("Average risks weight the scenarios equally.")
        return sentences
    years = span(basis.past_up_to_today["year"], str)
    is_bundled = "posterior" not in record["settings"]
    data = PUBLIC_DATA if is_bundled else "the data that were given to `kpfm update`"
    sentences.append(f"A Bayesian state-space form of it, for {years}, was fitted to {data}.")
    if hypotheses := risks.hypotheses_of(basis):
        each = "; ".join(
            f"{quoted(x.hypothesis)}, that {x.assumes}" if x.assumes else quoted(x.hypothesis)
            for x in hypotheses
        )
        sentences.append(f"It was fitted under {len(hypotheses)} hypotheses: {each}.")
    return sentences


def _trials(risks: Risks) -> list[str]:
    def setting(name: str) -> Any:
        return recorded_setting(risks.results, f"{risks.prefix}risk", name)

    trials = "trials" if risks.tonnage is None else counted(risks.tonnage["trials"].max(), "trial")
    seed = "with no noise" if setting("deterministic") else f"seed {setting('seed')}"
    sentences = [
        f"Each plan was projected through {risks.period('fishing')} in {trials} ({seed}), and each "
        f"trial was paired with the same one {risks.changes.unfished}.",
        "A stock's effect is its abundance at the end of fishing over that in the paired trial, "
        f"and its risk is the share of trials in which that is below {risks.depleted_below}.",
    ]
    if risks.bases[0].is_posterior:
        sentences.append(
            "Trials take the posterior's draws in turn. Intervals on risks are the central 90% "
            f"over up to {setting('spread_draws')} draws, each in "
            f"{setting('spread_trials')} trials."
        )
    outcomes = optional(risks.results, "outcomes")
    others = [] if outcomes is None else outcomes["future"].unique()[1:]
    if len(others):
        sentences.append(f"All was repeated under {counted(len(others), 'further future')}.")
        sentences.append(future_meanings(others))
    if (choices := optional(risks.results, "choices")) is not None:
        limit = f"{100 * choices['safe_below'].iloc[0]:g}%"
        sentences.append(f"We call a plan safe where no stock's risk is over {limit}.")
    return sentences


def _plans(risks: Risks, plans: dict[str, dict[str, Any]]) -> list[str]:
    each = [_plan(risks, name, plans.get(name, {"option": name})) for name in risks.options]
    return [f"The plans were: {'; '.join(each)}."]


def _plan(risks: Risks, name: str, plan: dict[str, Any]) -> str:
    rows = risks.table[risks.table["option"] == name]
    if rows["tonnes"].notna().any():
        parts = [f"{span(rows['tonnes'].dropna(), '{:,.0f}'.format)} t a year in all"]
    else:
        parts = [f"scale {span(rows['scale'], '{:g}'.format)}"]
    option = plan.get("option")
    if option == LIMITS_2022 and plan.get("split") == "fleet":
        option = "limits-2022-as-fished"
    parts += [OPTIONS[option]] if option in OPTIONS else []
    if plan.get("strategy", "static") != "static":
        parts.append(f"under the strategy {quoted(plan['strategy'])}")
    if plan.get("within"):
        parts.append(f"with the limit in Subarea {listed(plan['within'])}")
    if name in risks.outside_t:
        parts.append(f"including {risks.outside_t[name]:,.0f} t in the other subareas")
    for setting, noun in (
        ("caps", "cap"),
        ("closures", "closure"),
        ("thresholds", "threshold rule"),
    ):
        parts += [f"with {counted(len(plan[setting]), noun)}"] if plan.get(setting) else []
    if any("domain" in zone for x in plan.get("closures") or () for zone in x.get("zones", ())):
        parts.append("using zones from Krüger et al. (2024)")
    parts += ["revised by a rule of our own"] if plan.get("rule") else []
    return f"{quoted(name)} ({', '.join(parts)})"


def _cautions(risks: Risks, plans: dict[str, dict[str, Any]]) -> list[str]:
    basis = risks.bases[0]
    cautions = ["These results are what the model implies, and are not advice to CCAMLR."]
    headline = headline_of(risks, basis)
    if headline is not None and basis.starts_today:
        if headline.by_hypothesis:
            cautions.append("The range of risks is only over the hypotheses that were tried.")
        cautions.append(forecast_sentences(headline))
        cautions.append("No survey measures krill movement, and with less of it the risks rise.")
    cautions += [note.text for note in risks.notes_of_any_plan(risks.bases)]
    if headline is not None:
        cautions += [text for text in headline.model_cautions if text not in cautions]
    if any(plan.get("option") == LIMITS_2022 for plan in plans.values()):
        cautions.append("The limits of 2022 are from a draft report, and were never adopted.")
    if optional(risks.results, "closed_feeding") is not None:
        cautions.append(
            "The share of a stock's feeding that a closure holds is assumed, and not tracked."
        )
    return cautions
