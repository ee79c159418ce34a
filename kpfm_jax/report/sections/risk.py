"""Risk against catch."""

from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.blocks import Block, Heading, Paragraph, Picture, Section
from kpfm_jax.report.figures import risk as figures
from kpfm_jax.report.risks import Risks, has_risks


def section(results: Results) -> Section | None:
    """The paper's four risks against the catch limit, in the unit in which most limits were run.

    There is none unless some plan was run at several. The explorer has the other unit.
    """
    if not has_risks(results):
        return None
    risks = Risks(results)
    unit = risks.units[0]
    if risks.table.groupby("option")[unit].nunique().max() < 2:
        return None
    blocks = [*risks.notes(risks.bases), *_figures(results, risks, unit)]
    return Section("risk", "Risk against catch", blocks)


def _figures(results: Results, risks: Risks, unit: str) -> list[Block]:
    metrics = {m for b in risks.bases for m in b.rows["metric"][b.rows[unit].notna()].unique()}
    bands = dict.fromkeys(basis.interval_kind for basis in risks.bases)
    shading = f"Shading is {', or '.join(bands)}."
    fishing, recovery = risks.period("fishing"), risks.period("recovery")
    changes = risks.changes
    baseline = f"its abundance {changes.unfished}," if changes.names else "its unfished abundance"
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
            Heading("Predators"),
            Paragraph(
                "Each line is one stock, and joins the limits that were run. The names mark where "
                "the stocks most at risk breed."
            ),
            Picture(
                "health",
                figures.plot_health(results, unit=unit),
                f"Health: the chance that a stock is below {risks.depleted_below} of {baseline} "
                f"after {fishing}. Compare Figure 4 of Watters et al. (2013).",
            ),
        ]
    if "resilience" in metrics:
        blocks.append(
            Picture(
                "resilience",
                figures.plot_resilience(results, unit=unit),
                f"Resilience: the chance that it is below {risks.depleted_below} after {recovery}, "
                "with no fishing. Compare the paper's Figure 5.",
            )
        )
    if "health" in metrics and len(risks.points) < len(risks.scenarios):
        blocks.append(
            Picture(
                "health_by_scenario",
                figures.plot_health_by_scenario(results, unit=unit),
                "Health under each scenario before averaging. Compare the paper's Figure 6.",
            )
        )
    if "productivity" in metrics:
        blocks += [
            Heading("Krill"),
            Picture(
                "productivity",
                figures.plot_productivity(results, unit=unit),
                "Productivity: the chance that krill, summed over the SSMUs, fall below 20% of "
                "their level before fishing in some fishing year. This counts natural swings too. "
                f"The level line is the 10% that CCAMLR's rule accepts. {shading} Compare the "
                "paper's Figure 3.",
            ),
        ]
    if "services" in metrics:
        blocks += [
            Heading("The fishery"),
            Picture(
                "services",
                figures.plot_services(results, unit=unit),
                "Services: the median share of the allowed catch that the fleet does not take. "
                f"{shading} Compare the paper's Figure 7.",
            ),
        ]
    return blocks
