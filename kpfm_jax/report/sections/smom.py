"""The second operating model: how its advice compares with KPFM's, and its own results."""

import pandas as pd

from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.blocks import Block, Bullets, Heading, PageTable, Paragraph, Picture, Section
from kpfm_jax.report.figures import smom as figures
from kpfm_jax.report.plain_names import area_names, stock_names
from kpfm_jax.report.ranking import with_model_ranges

MOST_COLUMNS = 7  # of SSMUs in one figure of trajectories
MOST_OPTIONS = 4  # that get figures of trajectories

_ABOUT = (
    "SMOM is the Spatial Multi-species Operating Model of Plagányi & Butterworth (2006). This is "
    "a reconstruction: the paper leaves some values out, and others are calibrated to its Table "
    "5. Krill grow logistically in each SSMU, there are no seasons, and predators feed only where "
    "they breed."
)


def section(results: Results) -> Section | None:
    """The section, if the results hold a comparison of the models or a run of SMOM."""
    compared = results.table("comparison_risk") is not None
    ran = results.table("smom_summary") is not None
    if not (compared or ran):
        return None
    blocks: list[Block] = [Paragraph(_ABOUT)]
    blocks += _comparison(results) if compared else []
    blocks += _reference_set(results) if ran else []
    return Section("smom", "A second model" if compared else "SMOM", blocks)


def _comparison(results: Results) -> list[Block]:
    risk, ranking, pairs = (results.tables[f"comparison_{n}"] for n in ("risk", "ranking", "pairs"))
    headline, several = ranking["scenario"].iloc[-1], ranking["scenario"].nunique() > 1
    where = "averaged over the scenarios" if several else f"in scenario {headline}"

    def health(table: pd.DataFrame) -> pd.DataFrame:
        return table[(table["scenario"] == headline) & (table["metric"] == "health")]

    blocks: list[Block] = [
        Heading("Do the two models agree?"),
        Paragraph(
            "Both models aim at the same tonnes from each SSMU in every year. A stock's health "
            "risk is the chance that fishing ends with it below 75% of the same trial unfished. "
            "Options are ranked by its mean over the stocks that both models have. One ranks "
            "below another only if it is riskier by more than twice the Monte Carlo error."
        ),
    ]
    if len(health(risk)):
        findings = [
            _finding(tonnes, own, health(pairs), health(risk))
            for tonnes, own in health(ranking).groupby("tonnes")
        ]
        blocks += [
            Paragraph(f"Health risk, {where}:"),
            Bullets(findings),
            Picture(
                "model-ranking",
                figures.plot_model_ranking(results),
                f"Mean health risk {where}, with two standard errors. Lines cross where the "
                "models order two options differently.",
            ),
            _ranking_table(
                with_model_ranges(health(ranking), ranking),
                f"The options under each model, {where}.",
                False,
            ),
            Picture(
                "model-risks",
                figures.plot_model_risks(results),
                f"Health risk of each shared stock under each model, {where}.",
            ),
        ]
    blocks += [
        Heading("Where they disagree"),
        Paragraph(
            "SMOM's krill are replenished by local growth and by any random movement, and KPFM's "
            "by recruitment and, in some scenarios, by currents. SMOM's chance lies mainly in "
            "breeding and KPFM's in krill. Where the models differ, the advice rests on such "
            "assumptions, and the comparison cannot say which is right."
        ),
        _disagreements(results, risk),
        _reversals(pairs),
        _ranking_table(ranking, "All four risks and their ranks, in each scenario.", True),
    ]
    return blocks


def _finding(tonnes: float, ranks: pd.DataFrame, pairs: pd.DataFrame, risk: pd.DataFrame) -> str:
    """What the models say at one tonnage, in a few sentences."""
    pairs, risk = pairs[pairs["tonnes"] == tonnes], risk[risk["tonnes"] == tonnes]
    safest = {
        m: list(ranks["option"][ranks[f"{m}_rank"].eq(1).fillna(False)]) for m in ("kpfm", "smom")
    }
    text = f"At {tonnes:,.0f} t a year, "
    if len(ranks) > 1:
        both = [option for option in safest["kpfm"] if option in safest["smom"]]
        text += (
            f"neither model finds an option clearly safer than {' or '.join(both)}. "
            if both
            else f"the models differ on the safest option: {' or '.join(safest['kpfm'])} in "
            f"KPFM, and {' or '.join(safest['smom'])} in SMOM. "
        )
        same, opposite = ((pairs["verdict"] == v).sum() for v in ("agree", "reversed"))
        text += (
            f"Pairs of options: {same} in the same order, {opposite} in opposite orders, and "
            f"{len(pairs) - same - opposite} that one model or both cannot separate. The "
        )
    else:
        text += "the "
    higher, lower = ((risk["disagree"] & side).sum() for side in (risk["gap"] > 0, risk["gap"] < 0))
    return text + (
        f"risk is materially higher under SMOM for {higher} of {len(risk)} combinations of stock "
        f"and option, and under KPFM for {lower}."
    )


_TITLES = {
    "scenario": "Scenario",
    "tonnes": "Catch (t a year)",
    "metric": "Risk",
    "option": "Option",
    "kpfm": "KPFM",
    "smom": "SMOM",
    "kpfm_range": "KPFM, by scenario",
    "smom_range": "SMOM, by scenario",
    "kpfm_rank": "Rank in KPFM",
    "smom_rank": "Rank in SMOM",
    "kpfm_safer": "Safer in KPFM",
    "smom_safer": "Safer in SMOM",
}
_FORMATS = {"Catch (t a year)": ",.0f", "KPFM": ".1%", "SMOM": ".1%"}


def _ranking_table(ranking: pd.DataFrame, caption: str, whole: bool) -> PageTable:
    columns = ["scenario", "metric"] * whole + ["tonnes", "option"]
    columns += [name for name in ("kpfm", "kpfm_range", "smom", "smom_range") if name in ranking]
    ordered = ranking.sort_values(columns[: 1 + 2 * whole], kind="stable")
    frame = ordered[[*columns, "kpfm_rank", "smom_rank"]].rename(columns=_TITLES)
    return PageTable(frame, f"{caption} Rank 1 is the safest.", _FORMATS, folded=whole)


def _disagreements(results: Results, risk: pd.DataFrame) -> Block:
    apart = risk[risk["disagree"]].sort_values("gap", key=abs, ascending=False, kind="stable")
    if apart.empty:
        return Paragraph("No risk differs materially between the models.")
    name = stock_names(results.table("areas"))
    stocks = [name(group, area) for group, area in zip(apart["group"], apart["area"], strict=True)]
    columns = ["scenario", "tonnes", "option", "metric", "Of", "kpfm", "smom"]
    caption = (
        f"The {len(apart):,} of {len(risk):,} risks that differ materially, largest gap first."
    )
    return PageTable(
        apart.assign(Of=stocks)[columns].rename(columns=_TITLES), caption, _FORMATS, True
    )


def _reversals(pairs: pd.DataFrame) -> Block:
    opposite = pairs[pairs["verdict"] == "reversed"]
    if opposite.empty:
        return Paragraph("The models put no pair of options in opposite orders.")
    frame = opposite[["scenario", "tonnes", "metric", "kpfm_safer", "smom_safer"]]
    caption = "Pairs of options that the models put in opposite orders."
    return PageTable(frame.rename(columns=_TITLES), caption, _FORMATS, folded=True)


def _reference_set(results: Results) -> list[Block]:
    summary = results.tables["smom_summary"]
    options = list(summary["option"])
    titles = {
        "option": "Option",
        "target_t": "Target (t a year)",
        "catch_t": "Caught (t a year)",
        "krill_collapsed": "Krill collapse",
    } | {
        c: f"{c.removesuffix('_ratio').capitalize()}, end / start"
        for c in summary
        if c.endswith("_ratio")
    }
    formats = {"Target (t a year)": ",.0f", "Caught (t a year)": ",.0f", "Krill collapse": ".0%"}
    blocks: list[Block] = [
        Heading("SMOM's projections"),
        PageTable(
            summary[list(titles)].rename(columns=titles),
            f"Each option over {summary['runs'].iloc[0]:,} runs. Krill collapse is the share of "
            "runs and of SSMUs with predators that end below 1% of their starting krill. "
            "End / start is each stock's median, averaged over the stocks.",
            formats,
        ),
    ]
    if any(option.endswith("+feedback") for option in options):
        blocks.append(
            Paragraph(
                "The feedback rule cuts an SSMU's catch as its krill or predators fall, and moves "
                "the rest offshore. It is this project's own illustration, not the rule of "
                "Plagányi & Butterworth."
            )
        )
    blocks.append(
        Picture(
            "smom-statistics",
            figures.plot_smom_statistics(results),
            "Performance statistics: medians, with bars from 5% to 95% of runs. AAV is the mean "
            "relative change in catch from one year to the next.",
        )
    )
    static = [option for option in options if "+" not in option and option != "none"]
    for option in (static or options)[:MOST_OPTIONS]:
        for part, areas in zip(
            ("several predators", "one predator"), figures.inhabited_areas(results), strict=True
        ):
            if areas:
                some = f"the first {MOST_COLUMNS}" if len(areas) > MOST_COLUMNS else "the"
                blocks.append(
                    Picture(
                        f"smom-{option}-{part}",
                        figures.plot_smom_trajectories(results, option, areas[:MOST_COLUMNS]),
                        f"Trajectories under {option}, in {some} SSMUs with {part}.",
                    )
                )
    if results.table("smom_movement") is not None:
        caption = "Trajectories as Em, the share of krill that move at random each year, rises."
        blocks.append(Picture("smom-movement", figures.plot_smom_movement(results), caption))
    caption = "How breeding success follows krill. The dots mark half of the success at K."
    return [
        *blocks,
        Picture("smom-breeding", figures.plot_smom_breeding(results), caption),
        _depletion(results),
    ]


def _depletion(results: Results) -> PageTable:
    """The paper's Table 5, which its last member matches."""
    starts = results.tables["smom_depletion"]
    member = starts["member"].max()
    own = starts[starts["member"] == member]
    wide = own.pivot(index="area", columns="group", values="depletion")[own["group"].unique()]
    wide = wide.rename(columns=str.capitalize)
    formats = dict.fromkeys(wide, ".2f")
    wide.insert(0, "SSMU", wide.index.map(area_names(results.table("areas"))))
    caption = f"Starting abundance as a share of capacity, in member {member}. The floor is 0.01."
    return PageTable(wide, caption, formats, folded=True)
