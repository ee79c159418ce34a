"""The choices under every hypothesis and future: the table, the effects, closures and rules."""

from pathlib import Path

from kpfm_jax.files.results.opening import Results
from kpfm_jax.report import choices
from kpfm_jax.report.blocks import Block, Bullets, Heading, PageTable, Paragraph, Picture, Section
from kpfm_jax.report.changes import future_meanings
from kpfm_jax.report.figures.choices import paths_of, plot_choices, plot_stock_future
from kpfm_jax.report.figures.subarea_map import mapped_subarea, plot_subarea_map
from kpfm_jax.report.tables import optional, required
from kpfm_jax.report.words import quoted

MOST_MAPS = 3


def section(results: Results, data: Path | None = None) -> Section | None:
    """What `risk` saved of some plans. `data` is the folder of `kpfm data`, for the maps."""
    if optional(results, "choices") is None:
        return None
    risks, cases = choices.risks_behind_choices(results), choices.cases_in_words(results)
    lead, *verdicts = choices.verdict_sentences(results)
    blocks: list[Block] = [*risks.notes(risks.bases[:1]), Paragraph(lead), Bullets(verdicts)]
    caption = (
        f"The choices, over {cases}. A risk is that of the stock most at risk, with any 90% "
        f"interval over the fit's draws. An effect is the median change that "
        f"{risks.changes.cause('fishing')} makes to a stock after {risks.period('fishing')}, with "
        "its 90% interval over trials. choices.csv has these numbers."
    )
    blocks.append(PageTable(choices.choice_frame(results), caption))
    if meanings := future_meanings(required(results, "outcomes")["future"].unique()):
        blocks.append(Paragraph(meanings, "Futures."))
    caption = "The stock most at risk, and the stock most affected, in each case. They may differ."
    blocks.append(Picture("choices", plot_choices(results), caption))
    blocks += _effects(results)
    blocks += _closures(results, data)
    if (rules := choices.threshold_frame(results)) is not None:
        caption = (
            "How often each rule cuts the catch: in any year of a trial, and as a share of the "
            "years. What it would do with no fishing is due to chance, to errors in what is "
            "watched, and to changes with other causes. Ranges are over the hypotheses."
        )
        blocks += [Heading("Threshold rules"), PageTable(rules, caption)]
    return Section("choices", "The choices, and what each turns on", blocks)


def _effects(results: Results) -> list[Block]:
    blocks: list[Block] = [Heading("Who gains, and who loses")]
    if (risks := choices.subarea_risk_frame(results)) is not None:
        caption = (
            "The highest risk among the stocks that breed in each subarea, from the lowest case to "
            "the highest. A verdict may turn on a subarea that the plan does not change."
        )
        blocks.append(PageTable(risks, caption))
    if len(frame := choices.subarea_frame(results)):
        caption = (
            "The median effect on all of a group in a subarea, from the lowest hypothesis or "
            "scenario to the highest, in the main future. subarea_effects.csv has the intervals."
        )
        blocks.append(PageTable(frame, caption))
    if trade_offs := choices.trade_offs(results):
        text = (
            "These plans take the same catch. Each figure is the median difference within a "
            "trial, in points of the unfished level. differences.csv has the intervals."
        )
        blocks += [Paragraph(text), Bullets(trade_offs)]
    if paths_of(results) is not None:
        caption = (
            "The stock that a plan affects most, under the main hypothesis and future. The band "
            "is the 90% interval with no fishing."
        )
        blocks.append(Picture("stock_future", plot_stock_future(results), caption))
    return blocks if blocks[1:] else []


def _closures(results: Results, data: Path | None) -> list[Block]:
    if (closures := optional(results, "closures")) is None:
        return []
    blocks: list[Block] = [
        Heading("Closures"),
        Paragraph(" ".join(choices.closure_sentences(results))),
    ]
    for plan in closures["option"].unique()[:MOST_MAPS]:
        if (subarea := mapped_subarea(results, plan)) is not None:
            caption = (
                f"What {quoted(plan)} closes in Subarea {subarea}. closures.csv has every SSMU."
            )
            if data is None:
                caption += " Run `kpfm data` beside these results for the outlines."
            figure = plot_subarea_map(results, subarea, plan, data=data)
            blocks.append(Picture(f"closures_{plan}", figure, caption))
    return blocks
