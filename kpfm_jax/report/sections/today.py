"""What a catch limit would do from today's state, and what that rests on."""

import math

import pandas as pd

from kpfm_jax.files.results.opening import Results
from kpfm_jax.models.places import STOCK_COLUMNS
from kpfm_jax.report.answer import Answer, answers_at, todays_headline
from kpfm_jax.report.blocks import Block, Bullets, PageTable, Paragraph, Picture, Section
from kpfm_jax.report.caveats import flagged, outside_notes
from kpfm_jax.report.figures.present import (
    plot_risk_by_depletion,
    plot_risk_by_hypothesis,
    plot_risk_by_movement,
)
from kpfm_jax.report.plain_names import option_title, sharing
from kpfm_jax.report.tables import recorded_setting
from kpfm_jax.report.words import capitalised, change, counted, quoted

MOST_STOCKS = 12


def section(results: Results) -> Section | None:
    """The tables behind the opening, where there is a state-space fit's risk."""
    headline = todays_headline(results)
    if headline is None or headline.halving is None:
        return None
    risks = headline.risks
    blocks: list[Block] = [*risks.caveats.posterior_notes(headline.basis.name)]
    if headline.by_hypothesis:
        caption = (
            "The chance of depletion of the stock most at risk under each hypothesis, with its 90% "
            "interval over that fit's draws."
        )
        blocks.append(Picture("risk_by_hypothesis", plot_risk_by_hypothesis(results), caption))
        blocks += [_hypothesis_table(headline), _assumptions(headline)]
    if headline.by_depletion is not None:
        caption = (
            "The risk if local depletion, c, were known. Even fishing gives 0.5, and the paper's "
            "model has 0. The data hardly inform c, so the draws are not fitted again."
        )
        blocks.append(Picture("risk_by_depletion", plot_risk_by_depletion(results), caption))
    if headline.by_hypothesis:
        name = headline.hypothesis
        blocks.append(Paragraph(f"All that follows is under the {name} hypothesis alone."))
    blocks += [_option_table(headline), *outside_notes(risks.outside_t)]
    if headline.by_movement is not None and len(headline.by_movement.held):
        caption = (
            "The risk if krill movement were known. Each point is a short fit with mu held at that "
            "value, so read it as rough. The shading shows which values the data favour."
        )
        blocks.append(Picture("risk_by_movement", plot_risk_by_movement(results), caption))
    blocks.append(_halving_table(headline, headline.halving))
    return Section("today", "Today: what the risk rests on, and the chance of halving", blocks)


def _hypothesis_table(headline: Answer) -> PageTable:
    rows = [
        {"Limit": f"At {level.words}", "Option": option_title(answer.option)}
        | {one.basis.hypothesis: one.most_at_risk.risk for one in answer.by_hypothesis}
        for level in headline.detailed_levels
        for answer in answers_at(headline.risks, headline.basis, level)
    ]
    frame = pd.DataFrame(rows)
    caption = headline.risks.changes.in_title("The highest chance of depletion, by hypothesis")
    formats = dict.fromkeys(frame.columns[2:], ".1%")
    return PageTable(frame, f"{caption}. The stock may differ.", formats, grouped_by="Limit")


def _assumptions(headline: Answer) -> Bullets:
    bases = [one.basis for one in headline.by_hypothesis]
    return Bullets(
        [f"{quoted(x.hypothesis)} assumes that {x.assumes}." for x in bases if x.assumes]
    )


def _option_table(headline: Answer) -> PageTable:
    risks, basis = headline.risks, headline.basis
    rows = []
    for level in headline.detailed_levels:
        for answer in answers_at(risks, basis, level):
            worst = answer.most_at_risk
            row = {
                "Limit": f"At {level.words}",
                "Option": option_title(answer.option),
                "Most at risk": risks.stock_name(*worst.stock) if worst.risk else None,
                "Its risk": worst.risk,
            }
            if (effect := answer.greatest_effect) is not None:
                row["Greatest effect"] = change(effect.median)
            by_movement = answer.by_movement
            if by_movement is not None and by_movement.risk_under_weak_prior is not None:
                row["Highest risk, other prior"] = by_movement.risk_under_weak_prior
            row["Krill risk"] = answer.risk_of("productivity")
            if not math.isnan(unfished := answer.risk_of("productivity", "unfished_risk")):
                row["Krill risk with no fishing"] = unfished
            row["Limit not taken"] = answer.risk_of("services")
            rows.append(row)
    frame = pd.DataFrame(rows)
    title = risks.changes.in_title("The chance of depletion under each way of sharing the catch")
    caption = (
        f"{flagged(title, basis.flaw)}. Krill risk is the chance of a year below 20% of the last "
        "fitted year's biomass, which poor recruitment alone can bring."
    )
    return PageTable(
        frame, caption, dict.fromkeys(frame.select_dtypes(float), ".1%"), grouped_by="Limit"
    )


def _halving_table(headline: Answer, halving: pd.DataFrame) -> PageTable:
    risks, changes = headline.risks, headline.risks.changes
    rows = halving.nlargest(MOST_STOCKS, "fished")
    fished = f"With fishing and {changes.words}" if changes.names else "With fishing"
    frame = pd.DataFrame(
        {
            "Stock": [risks.stock_name(*stock) for stock in rows[STOCK_COLUMNS].to_numpy()],
            capitalised(changes.unfished): rows["unfished"].to_numpy(),
            fished: rows["fished"].to_numpy(),
        }
    )
    years = recorded_setting(risks.results, "halving", "fishing_years")
    period = "the years of fishing" if years is None else counted(years, "year")
    caption = (
        f"The stocks most likely to be below half of their last abundance after {period}, at "
        f"{headline.level.words} {sharing(headline.option)}"
    )
    caption = f"{flagged(caption, headline.basis.flaw)}. halving.csv has them all."
    return PageTable(frame, caption, dict.fromkeys(frame.columns[1:], ".1%"))
