"""The largest catch within limits on risk."""

import pandas as pd

from kpfm_jax.analyses.advise.settings import OPTIMISED
from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.advice import BY_SCALE, advice_ranges, finding, what_it_holds_under, worst_case
from kpfm_jax.report.blocks import Block, Note, PageTable, Paragraph, Picture, Section
from kpfm_jax.report.caveats import model_notes
from kpfm_jax.report.changes import changes_behind
from kpfm_jax.report.figures.advice import (
    RISK_LABELS,
    limits_of,
    plot_advice,
    plot_frontier,
    plot_shares,
)
from kpfm_jax.report.tables import optional, recorded_setting

WORST_CASE = "Health risk in the worst case"


def section(results: Results) -> Section | None:
    """The section for what `advise` saved, if it ran."""
    advice, risks = results.table("advice"), results.table("advice_risk")
    if advice is None or risks is None:
        return None
    limits = limits_of(results)
    stated = "; ".join(f"{RISK_LABELS[m].lower()}, {100 * p:g}%" for m, p in limits.items())
    judged = list(risks.dropna(subset="limit")["scenario"].unique())
    where = "for the average over scenarios" if judged == ["all"] else f"in {', '.join(judged)}"
    if recorded_setting(results, "advice", "worst_case") and len(judged) == 1:
        where += ", and in its tenth of draws with least krill movement"
    columns = {
        "strategy": "Strategy",
        "scale": "Scale",
        "catch_t": "Catch (t a year)",
        **{f"{metric}_risk": label for metric, label in RISK_LABELS.items()},
        "worst_case_health_risk": WORST_CASE,
        "offshore_share": "Offshore",
        "binding": "What binds",
    }
    frame = advice.filter(list(columns)).rename(columns=columns)
    blank = [
        name
        for name in ("Scale", WORST_CASE, "Offshore")
        if name in frame and frame[name].isna().all()
    ]
    frame = frame.drop(columns=blank)
    ranges = advice_ranges(advice, risks)
    for metric, each in ranges.items():
        label = RISK_LABELS[metric]
        frame.insert(list(frame).index(label) + 1, f"{label}, by scenario", each)
    caption = (
        "Each strategy at the largest limit that keeps a margin below every limit. Catches and "
        "risks are from fresh trials, which the search did not use."
    )
    if "Scale" in frame:
        caption += f" {BY_SCALE}"
    blocks: list[Block] = [
        *model_notes(results, "advice"),
        *changes_behind(results, "advice").notes,
        Paragraph(f"{stated.capitalize()}. They hold {where}.", lead="Limits."),
        Paragraph(finding(advice), lead="Finding."),
        *_cautions(advice, risks, limits, judged),
        PageTable(
            frame,
            caption,
            {
                "Catch (t a year)": ",.0f",
                "Offshore": ".0%",
                WORST_CASE: ".1%",
                **dict.fromkeys(RISK_LABELS.values(), ".1%"),
            },
        ),
    ]
    if over := list(advice["strategy"][~advice["within_limits"]]):
        blocks.append(Note(f"Over a limit on the fresh trials: {', '.join(over)}."))
    if optional(results, "frontier") is not None:
        caption = (
            "The largest catch at each limit on health risk, on fresh trials. Any other limits "
            "stay in force, and the optimised shares stay as they are."
        )
        blocks.append(Picture("frontier", plot_frontier(results), caption))
    blocks += [
        Picture(
            "advice",
            plot_advice(results),
            "Risk against the catch actually taken. Lines join the scales that the search tried, "
            "and markers show the advice.",
        ),
        Picture("advice_shares", plot_shares(results), "Where each strategy puts the catch."),
    ]
    return Section("advice", "The largest catch within limits on risk", blocks)


def _cautions(
    advice: pd.DataFrame, risks: pd.DataFrame, limits: dict[str, float], judged: list[str]
) -> list[Block]:
    if text := worst_case(advice, limits.get("health")):
        notes: list[Block] = [Note(text)]
    else:
        notes = _hidden_by_the_average(risks, limits) if judged == ["all"] else []
    if text := what_it_holds_under(advice, risks):
        notes.insert(0, Note(text))
    if OPTIMISED in advice["strategy"].array and advice["catch_t"].any():
        text = (
            "Optimised shares bring several stocks to their limits at once, so they lean harder "
            "on the model being right. The model charges nothing for fishing sparse krill."
        )
        notes.append(Note(text))
    return notes


def _hidden_by_the_average(risks: pd.DataFrame, limits: dict[str, float]) -> list[Block]:
    """A note on the risk that is furthest over its limit in a single scenario."""
    excess = (risks["risk"] - risks["metric"].map(limits))[risks["scenario"] != "all"].dropna()
    if not (excess > 0).any():
        return []
    worst = risks.loc[excess.idxmax()]
    return [
        Note(
            f"An average can hide one bad scenario: under {worst['strategy']}, the highest "
            f"{worst['metric']} risk in {worst['scenario']} alone is {worst['risk']:.0%}. Use "
            "--worst-case to keep the limits in every one."
        )
    ]
