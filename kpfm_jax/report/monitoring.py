"""What monitoring would detect and teach, in words for the page and the terminal alike."""

import pandas as pd

from kpfm_jax.core.notices import listed
from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.catch_levels import CatchLevel
from kpfm_jax.report.changes import changes_behind
from kpfm_jax.report.plain_names import area_names, option_meanings, sharing, stock_at, stock_names
from kpfm_jax.report.tables import optional, required
from kpfm_jax.report.words import change, percent, quoted, span

ENOUGH_POWER = 0.8  # by the usual convention
STOCK = ["group", "area", "species"]
MEASUREMENTS = {
    "mu": "krill movement (mu)",
    "c": "local depletion (c)",
    "phi": "breeding sensitivity (phi)",
    "Jphi": "juveniles' sensitivity (Jphi)",
    "krill biomass": "today's krill biomass",
    "the hypothesis": "which hypothesis holds",
}


def catch_in_words(results: Results) -> str:
    """The plan whose effect was looked for, at its whole catch."""
    row = required(results, "detection").iloc[0]
    whole_t = row.get("total_tonnes", row.get("tonnes"))
    level = CatchLevel("scale", row["scale"]) if pd.isna(whole_t) else CatchLevel("tonnes", whole_t)
    how = sharing(row["option"], option_meanings(results, "detection"))
    return changes_behind(results, "detection").cause(f"{level.amount} {how}")


def power_frame(results: Results) -> pd.DataFrame:
    """Each programme's power at each number of years, and its false alarms, over the hypotheses."""
    rows, whole = [], "{:.0%}".format
    detection = required(results, "detection").dropna(subset="power")
    last = detection["years"].max()
    for name, own in detection.groupby("programme", sort=False):
        row = {"Programme": name}
        row |= {f"{x} years": span(power, whole) for x, power in own.groupby("years")["power"]}
        if len(best := own["best_power"][own["years"] == last].dropna()):
            row[f"{last} years, best test"] = span(best, whole)
        rows.append(row | {"False alarms": span(own["false_alarms"], whole)})
    return pd.DataFrame(rows)


def detection_sentences(results: Results) -> list[str]:
    """Whether any programme would detect the effect, first of all."""
    detection = required(results, "detection").dropna(subset="power")
    if detection.empty:
        return ["No programme has a series that could show a change in these years."]
    years, count = detection["years"].max(), detection["hypothesis"].nunique()
    last = detection[detection["years"] == years]
    effect = f"the effect of {catch_in_words(results)} within {years} years"
    enough = last[last["power"] >= ENOUGH_POWER].groupby("programme", sort=False)["hypothesis"]
    if enough.ngroups:
        each = [
            quoted(name) + ("" if len(own) == count else f" (only under {listed(own)})")
            for name, own in enough
        ]
        text = f"{listed(each, 12)} would detect {effect}, with a chance of at least 80%."
    else:
        text = f"No programme that was tried would reliably detect {effect}, by its stated test."
    top, best = (last.loc[last[name].idxmax()] for name in ("power", "best_power"))

    def whose(row: pd.Series) -> str:
        return quoted(row["programme"]) + (f" under {row['hypothesis']}" if count > 1 else "")

    text += (
        f" The highest chance is {percent(top['power'])}, for {whose(top)}. "
        "With no fishing, the same tests give a false alarm in "
        f"{percent(last['false_alarms'].mean())} of trials."
    )
    control = (
        "A test that is tuned to the model, as if that were known to be true, would reach "
        f"{percent(best['best_power'])} at most, for {whose(best)}."
    )
    if not enough.ngroups:
        text += " So finding no effect would say little about whether there is one."
    return [text, control]


def measurement_name(row: pd.Series) -> str:
    """What a sentence or a table calls one row of information.csv."""
    if row["kind"] == "programme":
        return f"{row['years']} years of {quoted(row['measurement'])}"
    return MEASUREMENTS.get(row["measurement"], row["measurement"])


def information_frame(results: Results) -> pd.DataFrame:
    """The measurements for each stock, from the most valuable."""
    table, stock_name = required(results, "information"), stock_names(optional(results, "areas"))
    rows = []
    for _, row in table.iterrows():
        name = measurement_name(row)
        is_known = pd.notna(row["share_of_variance"])
        shown = {
            "Stock": f"{stock_name(*row[STOCK])} ({row['stock']})",
            "Measurement": name if row["kind"] == "programme" else f"knowing {name}",
            "Removes": f"{row['share_of_variance']:.1%} ± {row['se']:.1%}" if is_known else "",
        }
        if "cost" in table:
            shown |= {
                "Cost": row["cost"],
                "Points for each unit of cost": 100 * row["share_per_cost"],
            }
        rows.append(shown)
    return pd.DataFrame(rows)


def information_sentences(results: Results) -> list[str]:
    """For each stock: how little is known of its effect, and what would teach most."""
    table, variances = optional(results, "information"), optional(results, "effect_variance")
    if table is None or variances is None:
        return []
    area_name, sentences = area_names(optional(results, "areas")), []
    for _, stock in variances.iterrows():
        own = table[table["stock"] == stock["stock"]].dropna(subset="share_of_variance")
        if own.empty:
            continue
        text = (
            f"For {stock_at(stock['group'], stock['species'], area_name(stock['area']))}, the "
            f"stock {stock['stock']}, the mean effect is {change(stock['mean_effect'])}. Its sd is "
            f"{100 * stock['ignorance_sd']:.1f} points from what we do not know, and "
            f"{100 * stock['chance_sd']:.1f} from good and bad years, which no survey removes."
        )
        for kind, words in (
            ("known exactly", " Of the first variance, knowing {} would remove {:.0%}."),
            ("programme", " The best of the programmes, {}, would remove {:.0%}."),
        ):
            for _, row in own[own["kind"] == kind].head(1).iterrows():
                text += words.format(measurement_name(row), row["share_of_variance"])
        sentences.append(text)
    return sentences
