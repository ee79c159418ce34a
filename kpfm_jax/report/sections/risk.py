"""Risk against catch."""

from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.blocks import Block, Heading, Paragraph, Picture, Section
from kpfm_jax.report.figures import risk as figures
from kpfm_jax.report.risks import Risks, has_risks

_UNITS = {"scale": "as scales", "tonnes": "in tonnes"}


def section(results: Results) -> Section | None:
    """The paper's four risks at every catch limit that was run."""
    if not has_risks(results):
        return None
    risks = Risks(results)
    blocks: list[Block] = [*risks.notes(risks.bases)]
    first, *others = risks.units
    blocks += _figures(results, risks, first, "")
    for unit in others:
        # CCAMLR's two limits are already in the answer, and make no curve.
        if len(risks.levels(unit)) > 2:
            blocks += _figures(results, risks, unit, f"_{unit}")
    return Section("risk", "Risk against catch", blocks)


def _figures(results: Results, risks: Risks, unit: str, suffix: str) -> list[Block]:
    metrics = {m for b in risks.bases for m in b.rows["metric"][b.rows[unit].notna()].unique()}
    bands = dict.fromkeys(basis.interval_kind for basis in risks.bases)
    shading = f"Shading is {', or '.join(bands)}."
    fishing, recovery = risks.period("fishing"), risks.period("recovery")
    changes = risks.changes
    baseline = f"its abundance {changes.unfished}," if changes.names else "its unfished abundance"
    which = f", with limits {_UNITS[unit]}" if suffix else ""
    blocks: list[Block] = []
    if unit == "scale":
        blocks.append(
            Paragraph(
                "Limits here are scales, the paper's convention. Each is a different tonnage in "
                "each scenario and posterior, which tonnage.csv gives."
            )
        )
    if "health" in metrics:
        blocks += [
            Heading(f"Predators{which}"),
            Paragraph(
                "Each line is one stock, and joins the limits that were run. The names mark where "
                "the stocks most at risk breed."
            ),
            Picture(
                f"health{suffix}",
                figures.plot_health(results, unit=unit),
                f"Health: the chance that a stock is below {risks.depleted_below} of {baseline} "
                f"after {fishing}. Compare Figure 4 of Watters et al. (2013).",
            ),
        ]
    if "resilience" in metrics:
        blocks.append(
            Picture(
                f"resilience{suffix}",
                figures.plot_resilience(results, unit=unit),
                f"Resilience: the chance that it is below {risks.depleted_below} after {recovery}, "
                "with no fishing. Compare the paper's Figure 5.",
            )
        )
    if "health" in metrics and len(risks.points) < len(risks.scenarios):
        blocks.append(
            Picture(
                f"health_by_scenario{suffix}",
                figures.plot_health_by_scenario(results, unit=unit),
                "Health under each scenario before averaging. Compare the paper's Figure 6.",
            )
        )
    if "productivity" in metrics:
        blocks += [
            Heading(f"Krill{which}"),
            Picture(
                f"productivity{suffix}",
                figures.plot_productivity(results, unit=unit),
                "Productivity: the chance that krill, summed over the SSMUs, fall below 20% of "
                "their level before fishing in some fishing year. This counts natural swings too. "
                f"The level line is the 10% that CCAMLR's rule accepts. {shading} Compare the "
                "paper's Figure 3.",
            ),
        ]
    if "services" in metrics:
        blocks += [
            Heading(f"The fishery{which}"),
            Picture(
                f"services{suffix}",
                figures.plot_services(results, unit=unit),
                "Services: the median share of the allowed catch that the fleet does not take. "
                f"{shading} Compare the paper's Figure 7.",
            ),
        ]
    return blocks
