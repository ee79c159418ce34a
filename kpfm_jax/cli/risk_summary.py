"""The risks as the terminal shows them: tonnes first, and every scenario beside any average.

This imports pandas and the report, so a command imports it only once it has results.
"""

import pandas as pd
import typer

from kpfm_jax.cli.terminal import show_table
from kpfm_jax.files.results.opening import ResultsSources, open_results
from kpfm_jax.models.places import ALL_SCENARIOS, stock_words
from kpfm_jax.report import choices
from kpfm_jax.report.answer import ONE_HYPOTHESIS, Answer, RiskByMovement, answers_at, headline_of
from kpfm_jax.report.catch_levels import CatchLevel, levels_in, rows_at
from kpfm_jax.report.caveats import outside_notes
from kpfm_jax.report.hypotheses import forecast_sentences, headline_answers, range_sentences
from kpfm_jax.report.revised_approach import agreement_in_words, plans_compared, plans_title
from kpfm_jax.report.risks import Risks
from kpfm_jax.report.tables import optional
from kpfm_jax.report.words import change, span

MOST_LEVELS = 4
MOST_COLUMNS = 6


def show_risks(risks: Risks) -> None:
    """Print the highest health risk of each option, and how the headline rests on movement."""
    headline = headline_of(risks, risks.bases[0])
    rows_by_unit = _rows_by_unit(risks)
    for unit, rows in rows_by_unit.items():
        title = _title(risks, unit, is_only_table=len(rows_by_unit) == 1)
        levels = _levels_shown(risks, rows, unit)
        shown = [row for level in levels for row in _rows_at(risks, rows, unit, level)]
        show_table(title, pd.DataFrame(shown), labels=2)
    if risks.effects_of(risks.bases[0]) is not None:
        typer.echo(f"Depleted is below {risks.depleted_below} of the same trial unfished.")
        typer.echo("The greatest effect is the median change in the stock that is lowered most.")
    if "current" in risks.options:
        typer.echo("`current` caps Subarea 48.1 by the rule that lapsed in 2024.")
    for note in (*risks.changes.notes, *outside_notes(risks.outside_t)):
        typer.echo(note.text)
    if headline:
        _show_movement(headline)
    if headline and headline.by_hypothesis:
        _show_range(headline)
    elif headline and headline.lacks_other_hypotheses:
        typer.echo(f"\n{ONE_HYPOTHESIS}\nThe setting `hypotheses` runs others beside it.")


def _show_range(headline: Answer) -> None:
    """Print the answer last, where the eye rests."""
    period = headline.risks.period("fishing")
    typer.echo(f"\nTHE ANSWER, for {headline.level.words} through {period}")
    ranges = [" ".join(range_sentences(answer)) for answer in headline_answers(headline)]
    for text in (*ranges, forecast_sentences(headline)):
        typer.echo(f"\n{text}")


def _rows_by_unit(risks: Risks) -> dict[str, pd.DataFrame]:
    """The risks by how their limits were given. A harvest rate is stored with its scale."""
    table = risks.table.assign(harvest_rate=risks.table.get("harvest_rate"))
    is_rate = table["harvest_rate"].notna()
    rows = {
        "tonnes": table[table["tonnes"].notna()],
        "harvest_rate": table[is_rate],
        "scale": table[table["scale"].notna() & ~is_rate],
    }
    return {unit: own for unit, own in rows.items() if len(own)}


def _title(risks: Risks, unit: str, is_only_table: bool) -> str:
    changes, what = risks.changes, "Chance of depletion of the stock most at risk"
    if not changes.are_in_baseline:
        what += f", from {changes.cause('fishing')}"
    elif changes.names:
        what += f", given {changes.words}"
    if unit == "tonnes":
        return f"{what}, at each limit in tonnes a year"
    if unit == "harvest_rate":
        return f"{what}, at each harvest rate"
    if not is_only_table:
        return "The same by the paper's scales, each a different tonnage in each scenario"
    return (
        f"{what}, by the paper's scales.\n"
        "Each is a different tonnage in each scenario: --tonnes 620000 gives the trigger level."
    )


def _levels_shown(risks: Risks, rows: pd.DataFrame, unit: str) -> list[CatchLevel]:
    """All if they are few; or else CCAMLR's limits, or failing those the lowest and highest."""
    levels = levels_in(rows, "tonnes" if unit == "tonnes" else "scale")
    if len(levels) <= MOST_LEVELS:
        return levels
    ccamlrs = [level for level in levels if level.stands_for and unit != "harvest_rate"]
    shown = risks.with_levels_of_partial_plans(ccamlrs or [levels[0], levels[-1]])
    return [level for level in levels if level in shown]


def _rows_at(
    risks: Risks, rows: pd.DataFrame, unit: str, level: CatchLevel
) -> list[dict[str, object]]:
    """A row for each option that has some of these risks at this level."""
    shown = []
    for option, amount in rows_at(rows, level).groupby("option", sort=False)[unit].first().items():
        singles = [
            Answer(risks, basis, str(option), level)
            for basis in (*risks.scenarios, *risks.posteriors)
        ]
        row = {unit: amount, "option": option} | _highest_risks(singles[0])
        each = [one for answer in singles for one in answer.under_each_hypothesis]
        if effects := [x.greatest_effect.median for x in each if x.greatest_effect is not None]:
            row["greatest effect"] = span(effects, change)
        for title, column in (("krill risk", "risk"), ("unfished", "unfished_risk")):
            krill_risks = pd.Series([x.risk_of("productivity", column) for x in each]).dropna()
            if column == "risk" or krill_risks.any():
                row[title] = span(krill_risks, _brief)
        if unit != "tonnes":
            limits_t = pd.Series([answer.limit_t for answer in singles])
            row["million t"] = span(limits_t.dropna() / 1e6, "{:.2f}".format)
        shown.append(row)
    return shown


def _highest_risks(cell: Answer) -> dict[str, str]:
    """For one plan and catch: each model's highest risk, and whose is the highest of them all."""
    risks = cell.risks
    scenarios = cell.under(risks.scenarios)
    others = cell.under([basis for basis in risks.bases if basis not in risks.scenarios])
    others = [one for answer in others for one in answer.under_each_hypothesis]
    columns, apart = {}, [*scenarios, *others]
    if scenarios and len(apart) > MOST_COLUMNS:
        columns["scenarios"] = span([answer.most_at_risk.risk for answer in scenarios], _brief)
        apart = others
    for answer in apart:
        name = "average" if answer.basis.name == ALL_SCENARIOS else answer.basis.name
        name = answer.basis.hypothesis or name
        columns[name] = _brief(answer.most_at_risk.risk)
    at_risk = [answer.most_at_risk for answer in (*scenarios, *others) if answer.most_at_risk.risk]
    if not at_risk:
        return columns | {"stock": ""}
    group, area, species = max(at_risk, key=lambda worst: worst.risk).stock
    return columns | {"stock": f"{stock_words(group, species)} {area}"}


def _brief(share: float) -> str:
    """A whole percentage, which reads 0% or 100% only if it is exactly that."""
    if 0 < share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def _show_movement(headline: Answer) -> None:
    """Print how each plan's risk at the headline's catch depends on krill movement, if known."""
    level = headline.level
    columns = {
        answer.option: _by_movement(answer.by_movement)
        for answer in answers_at(headline.risks, headline.basis, level)
        if answer.by_movement is not None
    }
    if columns:
        amount = level.amount.removesuffix(" a year")
        if headline.hypothesis:
            amount += f" under the {headline.hypothesis} hypothesis"
        title = f"The same at {amount}, by krill movement (mu): as fitted, and if it were known"
        show_table(title, pd.DataFrame(columns).rename_axis("mu").reset_index())


def _by_movement(by_movement: RiskByMovement) -> dict[str, str]:
    """One plan's column: its highest risk under each assumption about mu."""
    column = {}
    for row in by_movement.fitted.itertuples():
        column[f"{row.mu_low:.2f} to {row.mu_high:.2f}, {row.mu_prior} prior"] = _brief(row.risk)
    for row in by_movement.held.itertuples():
        column[f"held at {row.mu_median:g}"] = _brief(row.risk)
    return column


def show_plans(source: ResultsSources) -> None:
    """Print each plan's catch, overlap index and risks, and whether the index ranks them alike."""
    results = open_results(source)
    if optional(results, "plans") is None or len(rows := plans_compared(results)) < 2:
        return
    shown = rows[["option", "catch_t", "overlap_index", "stocks_depleted"]].round(2)
    for title, metric in (("worst stock's risk", "health"), ("krill risk", "productivity")):
        shown[title] = rows[f"{metric}_risk"].map(_brief, na_action="ignore")
    show_table(f"The plans side by side. {plans_title(results, rows['scenario'].iloc[0])}", shown)
    typer.echo(agreement_in_words(rows))


def show_choices(source: ResultsSources) -> None:
    """Print which plans are safe under which hypotheses and futures, and who gains and loses."""
    results = open_results(source)
    if optional(results, "choices") is None:
        return
    if (rules := choices.threshold_frame(results)) is not None:
        show_table("How often each threshold rule cuts the catch", rules)
    if (risks := choices.subarea_risk_frame(results)) is not None:
        show_table("The highest risk in each subarea, from the lowest case to the highest", risks)
    if len(subareas := choices.subarea_frame(results)):
        show_table("The median effect on each subarea's seals and penguins", subareas)
    if trade_offs := choices.trade_offs(results):
        typer.echo("\nAt the same catch, in points of the unfished level:")
    for text in (*trade_offs, *choices.closure_sentences(results)):
        typer.echo(text)
    frame = choices.choice_frame(results).drop(columns=["Whose, and when", "On whom, and when"])
    show_table(f"THE CHOICES, over {choices.cases_in_words(results)}", frame)
    for text in choices.verdict_sentences(results):
        typer.echo(text)
