"""Abundance and catch through time."""

from kpfm_jax.core.notices import listed
from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.blocks import Block, Note, Paragraph, Picture, Section
from kpfm_jax.report.caveats import Caveats, is_posterior, model_notes
from kpfm_jax.report.figures import trajectories as figures
from kpfm_jax.report.tables import optional, record_behind
from kpfm_jax.report.words import percent, tonnes


def section(results: Results) -> Section | None:
    """The projections of a whole assessment, and any single run."""
    blocks = [*_projections(results), *_single_run(results)]
    return Section("trajectories", "Abundance through time", blocks) if blocks else None


def _projections(results: Results) -> list[Block]:
    table = optional(results, "projections")
    if table is None:
        return []
    is_unfished = table["option"] == figures.UNFISHED
    fished = set(table["scenario"][~is_unfished])
    names = [name for name in table["scenario"][is_unfished].unique() if name in fished]
    if not names:
        return []
    caveats, first = Caveats(results), names[0]
    if is_posterior(results, first):
        notes = caveats.posterior_notes(first)
    else:
        notes = caveats.fit_notes([first])
    others = f" projections.csv also has {listed(names[1:])}." if names[1:] else ""
    return [
        *notes,
        Picture(
            "projections",
            figures.plot_projections(results, first),
            "What fishing does to each stock, and to the krill of each SSMU: the median over "
            "trials with fishing, as a share of the median without, at each year's first step. "
            f"The name marks the stock that falls furthest.{others}",
        ),
        Picture(
            "ssmu_projection",
            figures.plot_ssmu_projection(results, scenario=first),
            "The SSMU whose predators fishing lowers most. Lines are medians. Shading holds 90% of "
            "the unfished trials, and of those under the hardest option. Compare Figure 2 of "
            "Watters et al. (2013).",
        ),
    ]


def _single_run(results: Results) -> list[Block]:
    trajectory, catch = optional(results, "trajectory"), optional(results, "catch")
    if trajectory is None:
        return []
    noisy = "abundance_low" in trajectory
    years = f"{trajectory['year'].min()} to {trajectory['year'].max()}"
    kind = "These are medians over trials" if noisy else "This is a single run"
    blocks: list[Block] = [Note(text) for text in record_behind(results, "trajectory")["warnings"]]
    blocks += model_notes(results, "trajectory")
    allocated, caught = (0, 0) if catch is None else catch[["allocated_t", "caught_t"]].sum()
    fishing = "There is no fishing."
    if catch is not None and allocated > 0:
        fished_years = catch["year"][catch["allocated_t"] > 0].nunique()
        fishing = (
            f"The fleet takes {tonnes(caught / fished_years)} in an average fishing year, "
            f"{percent(min(caught / allocated, 1))} of what it is allocated."
        )
    blocks += [
        Paragraph(f"{kind}, for {years}. {fishing}"),
        Picture(
            "trajectory",
            figures.plot_trajectory(results),
            "Each line is a stock, or an SSMU's krill, at each year's first step. The axes are "
            "logarithmic, and the names mark the highest and lowest at the end.",
        ),
    ]
    if allocated > 0:
        sums = " These are sums of each SSMU's median." if noisy else ""
        blocks.append(Picture("catch", figures.plot_catch(results), f"The allocated catch.{sums}"))
    return blocks
