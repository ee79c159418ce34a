"""The largest catch within limits on risk."""

import pandas as pd

from kpfm_jax.analyses.advise.settings import OPTIMISED
from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.blocks import Block, Note, PageTable, Paragraph, Picture, Section
from kpfm_jax.report.caveats import model_notes
from kpfm_jax.report.figures.advice import RISK_LABELS, limits_of, plot_advice, plot_shares
from kpfm_jax.report.ranges import advice_ranges


def section(results: Results) -> Section | None:
    """The section for what `advise` saved, if it ran."""
    advice, risks = results.table("advice"), results.table("advice_risk")
    if advice is None or risks is None:
        return None
    limits = limits_of(results)
    stated = "; ".join(f"{RISK_LABELS[m].lower()}, {100 * p:g}%" for m, p in limits.items())
    judged = list(risks.dropna(subset="limit")["scenario"].unique())
    where = "for the average over scenarios" if judged == ["all"] else f"in {', '.join(judged)}"
    columns = {
        "strategy": "Strategy",
        "scale": "Scale",
        "catch_t": "Catch (t a year)",
        **{f"{metric}_risk": label for metric, label in RISK_LABELS.items()},
        "binding": "What binds",
    }
    frame = advice[list(columns)].rename(columns=columns)
    ranges = advice_ranges(advice, risks)
    for metric, each in ranges.items():
        label = RISK_LABELS[metric]
        frame.insert(list(frame).index(label) + 1, f"{label}, by scenario", each)
    blocks: list[Block] = [
        *model_notes(results, "advice"),
        Paragraph(f"{stated.capitalize()}. They hold {where}.", lead="Limits."),
        Paragraph(_finding(advice), lead="Finding."),
        PageTable(
            frame,
            "Each strategy at the largest scale that keeps a margin below every limit. Catches "
            "and risks are from fresh trials, which the search did not use."
            + " A scale is a different tonnage in each scenario, and the catch is their mean."
            * bool(ranges),
            {"Catch (t a year)": ",.0f", **dict.fromkeys(RISK_LABELS.values(), ".1%")},
        ),
    ]
    if judged == ["all"]:
        blocks += _hidden_by_the_average(risks, limits)
    if over := list(advice["strategy"][~advice["within_limits"]]):
        blocks.append(Note(f"Over a limit on the fresh trials: {', '.join(over)}."))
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
            "--each-scenario to keep the limits in every one."
        )
    ]


def _finding(advice: pd.DataFrame) -> str:
    is_optimised = advice["strategy"] == OPTIMISED
    if not (advice["catch_t"] > 0).any():
        return "No strategy can catch anything within these limits."
    best = advice[~is_optimised].sort_values("catch_t", ascending=False).iloc[0]
    text = f"Of the strategies tried, {best['strategy']} catches most: {best['catch_t']:,.0f} t."
    for _, row in advice[is_optimised].iterrows():
        gain = row["catch_over_best"] - 1
        text += f" The optimised shares catch {row['catch_t']:,.0f} t"
        text += "." if pd.isna(gain) else f", {abs(gain):.0%} {'more' if gain >= 0 else 'less'}."
        text += (
            " They tend to bring several stocks to their limits at once, so they lean harder on"
            " the model being right than the other strategies do."
        )
    return text
