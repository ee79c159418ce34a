"""The choices side by side, and the effects of each, in words for the page and the terminal."""

from collections.abc import Callable, Iterable

import pandas as pd

from kpfm_jax.analyses.risk.choices import CASE, UNDER_ALL, UNDER_NONE, most_at_risk, named_cases
from kpfm_jax.core.notices import listed
from kpfm_jax.files.future_settings import NO_FUTURE
from kpfm_jax.files.results.opening import Results
from kpfm_jax.management.settings import TRIGGER_TONNES, UNEQUAL
from kpfm_jax.models.places import ALL_SCENARIOS, LAND_BASED
from kpfm_jax.report.caveats import past_up_to_today
from kpfm_jax.report.changes import future_words
from kpfm_jax.report.plain_names import stock_names
from kpfm_jax.report.risks import Risks, has_risks
from kpfm_jax.report.tables import TODAY, optional, required
from kpfm_jax.report.words import capitalised, change, counted, percent, quoted, span, tonnes
from kpfm_jax.trials.effects import WHOLE

CELL = ["option", "scale", "tonnes"]
NOTABLE_DIFFERENCE = 0.005  # in a median effect
MOST_TRADE_OFFS = 6


def risks_behind_choices(results: Results) -> Risks:
    """Today's, if `run` has put them beside the paper's."""
    return Risks(results, TODAY if has_risks(results, TODAY) else "")


def choices_shown(results: Results) -> pd.DataFrame:
    """Each plan's row of choices.csv, at its limit nearest the trigger level."""
    choices = required(results, "choices")
    choices = choices.reindex(columns=choices.columns.union(CELL, sort=False))
    whole_t = choices.get("total_tonnes", choices["tonnes"]).fillna(choices["most_catch_t"])
    distance = (whole_t - TRIGGER_TONNES).abs()
    return choices.loc[distance.groupby(choices["option"], sort=False).idxmin()]


def rows_of_choices(table: pd.DataFrame, choices: pd.DataFrame) -> pd.DataFrame:
    """A table's rows at these plans and limits, in their order, and each with its case."""
    table = table.assign(
        hypothesis=table.get("hypothesis", table["scenario"]),
        future=table.get("future", NO_FUTURE),
        tonnes=table.get("tonnes", float("nan")),
    )
    table = table.fillna({"hypothesis": "", "future": ""})
    # `run` keeps the paper's rows, which have no case, under today's.
    is_a_case = (table["scenario"] != ALL_SCENARIOS) & (table["hypothesis"] != "")
    return choices[CELL].merge(table[is_a_case])


def _are_scenarios(results: Results) -> bool:
    """Whether the paper's kind of model stands where the tables say "hypothesis"."""
    return past_up_to_today(results, required(results, "outcomes")["scenario"].iloc[0]) is None


def _turns_on(results: Results, choice: pd.Series) -> str:
    words = choice["turns_on"]
    return words.replace("hypothesis", "scenario") if _are_scenarios(results) else words


def cases_in_words(results: Results) -> str:
    """Such as "4 hypotheses and 2 futures"."""
    outcomes = required(results, "outcomes")
    count, futures = outcomes["hypothesis"].nunique(), outcomes["future"].nunique()
    if _are_scenarios(results):
        words = counted(count, "scenario")
    else:
        words = "1 hypothesis" if count == 1 else f"{count} hypotheses"
    return f"{words} and {futures} futures" if futures > 1 else words


def verdict_sentences(results: Results) -> list[str]:
    """Which plans are safe under every case, which under none, and what the others turn on."""
    choices = choices_shown(results)
    limit = f"{100 * choices['safe_below'].iloc[0]:g}%"
    sentences = [
        f"Here a plan is safe if no predator stock's chance of depletion is over {limit}, which "
        f"is a setting and no rule of CCAMLR's. Each was tried under {cases_in_words(results)}."
    ]
    by_verdict = dict(list(choices.groupby("verdict")["option"]))
    leads = {UNDER_ALL: "Safe under all of them", UNDER_NONE: "Safe under none of them"}
    if is_one_case := choices["cases"].max() == 1:
        leads = {UNDER_ALL: "Safe in that one case", UNDER_NONE: "Not safe in that case"}
    for verdict, lead in leads.items():
        if verdict in by_verdict:
            sentences.append(f"{lead}: {listed(map(quoted, by_verdict[verdict]), 12)}.")
        elif verdict == UNDER_ALL and not is_one_case:
            sentences.append("No plan is safe under all of them.")
    undecided = choices[~choices["verdict"].isin([UNDER_ALL, UNDER_NONE])]
    for _, alike in undecided.groupby(["turns_on", "safe_under"], sort=False):
        turns_on, safe_below = _turns_on(results, alike.iloc[0]), alike["safe_below"].iloc[0]
        worst = most_at_risk(rows_of_choices(required(results, "outcomes"), alike.head(1)))
        cases = named_cases(worst, worst["risk"] <= safe_below, _with_any_of)
        sentences.append(
            f"For {listed(map(quoted, alike['option']), 12)}, the verdict turns on the "
            f"{turns_on or 'trials that failed'}: it is safe only under {listed(cases, 12)}."
        )
    if choices["is_close"].any():
        names = listed(map(quoted, choices["option"][choices["is_close"]]), 12)
        sentences.append(f"For {names}, that is within the error of the trials: run more.")
    catches_t = choices["most_catch_t"]
    if catches_t.min() < (1 - UNEQUAL) * catches_t.max():
        sentences.append(
            f"The plans do not take the same catch, but {span(catches_t, tonnes)} a year. A lower "
            "risk may come from taking less."
        )
    return sentences


def _with_any_of(futures: Iterable[str]) -> str:
    """Such as "with no other change, or with warming"."""
    return ", or ".join(f"with {future_words(name)}" for name in futures)


def choice_frame(results: Results) -> pd.DataFrame:
    """The table for a paper: each plan's catch, verdict, range of risk and greatest effect."""
    stock_name, rows = stock_names(optional(results, "areas")), []
    for _, row in choices_shown(results).iterrows():
        catch = span([row["least_catch_t"], row["most_catch_t"]], "{:,.0f}".format)
        rows.append(
            {
                "Plan": row["option"],
                "Catch (t a year)": catch,
                "Safe in": f"{row['safe_cases']} of {row['cases']}",
                "Turns on": _turns_on(results, row),
                "Lowest risk": _with_interval(row, "lowest_", "risk", percent),
                "Highest risk": _with_interval(row, "highest_", "risk", percent),
                "Whose, and when": _whose(row, "highest_", stock_name)
                if row["highest_risk"]
                else "",
                "Greatest effect": _with_interval(row, "effect_", "median", change),
                "On whom, and when": _whose(row, "effect_", stock_name),
            }
        )
    return pd.DataFrame(rows)


def _with_interval(row: pd.Series, prefix: str, middle: str, words: Callable[[float], str]) -> str:
    low, high = row[f"{prefix}low"], row[f"{prefix}high"]
    # The few trials behind an interval cannot show the spread of a very small risk.
    interval = "" if pd.isna(low) or low == high else f" ({words(low)} to {words(high)})"
    return words(row[f"{prefix}{middle}"]) + interval


def _whose(row: pd.Series, prefix: str, stock_name: Callable[..., str]) -> str:
    stock = stock_name(*(row[f"{prefix}{name}"] for name in ("group", "area", "species")))
    future = row[f"{prefix}future"]
    with_future = "" if future == NO_FUTURE else f", with {future_words(future)}"
    return f"{stock}; {row[f'{prefix}hypothesis']}{with_future}"


def _in_the_main_future(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["future"] == rows["future"].iloc[0]] if len(rows) else rows


def subarea_risk_frame(results: Results) -> pd.DataFrame | None:
    """Each plan's highest risk in each subarea, over all the cases; None with under two of them."""
    areas = required(results, "areas").drop_duplicates("area").set_index("area")
    rows = rows_of_choices(required(results, "outcomes"), choices_shown(results))
    rows = rows[rows["metric"] == "health"].dropna(subset="risk")
    subareas = rows["area"].map(areas["subarea"].dropna() if "subarea" in areas else {})
    if subareas[subareas != ""].nunique() < 2:
        return None
    highest = rows.groupby(["option", subareas.rename("subarea"), *CASE], sort=False)["risk"].max()
    frame = highest.groupby(["option", "subarea"], sort=False).agg(span).unstack()
    frame = frame.reindex(rows["option"].unique()).sort_index(axis=1).add_prefix("Subarea ")
    return frame.rename_axis(index="Plan", columns=None).reset_index()


def subarea_frame(results: Results) -> pd.DataFrame:
    """Each plan's median effect on the seals and penguins of each subarea, over the hypotheses."""
    rows = rows_of_choices(required(results, "subarea_effects"), choices_shown(results))
    rows = _in_the_main_future(rows[rows["group"].isin(LAND_BASED)])
    if (rows["subarea"] != WHOLE).any():
        rows = rows[rows["subarea"] != WHOLE]
    titles = rows["group"].map(capitalised) + ", " + rows["subarea"]
    spans = rows.groupby(["option", titles], sort=False)["median"].agg(lambda x: span(x, change))
    frame = spans.unstack().reindex(rows["option"].unique())
    return frame.rename_axis(index="Plan", columns=None).reset_index()


def trade_offs(results: Results) -> list[str]:
    """For plans that take the same catch: where one helps a subarea and harms another."""
    differences, choices = optional(results, "differences"), choices_shown(results)
    if differences is None:
        return []
    rows = _in_the_main_future(rows_of_choices(differences, choices))
    is_a_sum = rows["area"].isna() & (rows["subarea"] != WHOLE)
    rows = rows[is_a_sum & rows["group"].isin(LAND_BASED) & rows["equal_catch"]]
    sentences = []
    for (option, other), own in rows.groupby(["option", "other_option"], sort=False):
        sides: dict[bool, list[str]] = {True: [], False: []}
        for (group, subarea), medians in own.groupby(["group", "subarea"])["median"]:
            if medians.abs().max() >= NOTABLE_DIFFERENCE:
                points = span(100 * medians, "{:+.1f}".format).replace("-", "−")
                sides[medians.mean() > 0].append(f"{group} in {subarea} ({points})")
        if all(sides.values()):
            sentences.append(
                f"Beside {quoted(other)}, {quoted(option)} helps {listed(sides[True])}, and harms "
                f"{listed(sides[False])}."
            )
    return sentences[:MOST_TRADE_OFFS]


def closure_sentences(results: Results) -> list[str]:
    """How much catch each plan's closures displace, and what a closure can do in the model."""
    closures, measures = optional(results, "closures"), optional(results, "measures")
    if closures is None:
        return []
    sentences = []
    if measures is not None and "displaced_t" in measures:
        whole = measures[measures["level"] == "whole"].drop(columns="hypothesis", errors="ignore")
        for option, own in rows_of_choices(whole, choices_shown(results)).groupby(
            "option", sort=False
        ):
            if option in closures["option"].array:
                displaced = span(own["displaced_t"], tonnes)
                sentences.append(f"The closures of {quoted(option)} displace {displaced} a year.")
    if (closures["sea_share"] < 1).any():
        sentences.append(
            "Without local depletion, closing a part of an SSMU acts mainly by where that catch "
            "goes. With it, a stock is also spared the fleet in the share of its feeding that is "
            "closed, and meets more of it in the rest."
        )
    return sentences


def threshold_frame(results: Results) -> pd.DataFrame | None:
    """How often each rule cuts the catch, with and without fishing, over the hypotheses."""
    if (table := optional(results, "thresholds")) is None:
        return None
    rows = _in_the_main_future(rows_of_choices(table, choices_shown(results)))
    titles = {
        "chance_fired": "Ever fires",
        "unfished_chance_fired": "Ever fires with no fishing",
        "share_of_years": "Years cut",
        "unfished_share_of_years": "Years cut with no fishing",
    }
    rules = rows.groupby(["option", "threshold", "area"], dropna=False, sort=False)
    frame = rules[list(titles)].agg(span).rename(columns=titles).reset_index()
    area_name = risks_behind_choices(results).area_name
    frame["area"] = ["all that it watches" if pd.isna(x) else area_name(x) for x in frame["area"]]
    return frame.rename(columns={"option": "Plan", "threshold": "Rule", "area": "SSMU"})
