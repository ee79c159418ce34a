"""The evidence behind a state-space fit: its paths, what it lays them on, and its skill."""

import numpy as np
import pandas as pd

from kpfm_jax.core.notices import listed
from kpfm_jax.files.results.opening import Results
from kpfm_jax.models.places import STOCK_COLUMNS, stock_words
from kpfm_jax.report.blocks import Block, PageTable, Paragraph, Picture, Section
from kpfm_jax.report.caveats import Caveats, flagged
from kpfm_jax.report.figures.present import plot_krill_history, plot_stock_histories
from kpfm_jax.report.plain_names import stock_names
from kpfm_jax.report.tables import optional, required
from kpfm_jax.report.words import capitalised

CAUSES = {
    "total": "Whole change",
    "krill": "Krill",
    "fishing": "Fishing",
    "unexplained": "Unexplained growth",
    "own_dynamics": "Own dynamics",
}
SHARED = {
    "mu": "Krill movement, mu",
    "phi": "Breeding sensitivity, phi",
    "jphi_mean": "Penguins' mean log Jphi",
    "krill_decline": "Fall in the krill supply in the 1980s, in the log",
    "local_depletion": "Local depletion, c",
    "krill_t": "Krill in the last year (t)",
}
_COLUMNS = {
    "median": "Median",
    "low": "5%",
    "high": "95%",
    "prior_low": "Prior 5%",
    "prior_high": "Prior 95%",
}


def section(results: Results) -> Section | None:
    """The past of `update`, or of the posterior behind some risks."""
    if (paths := optional(results, "present_history")) is None:
        return None
    caveats, label = Caveats(results), paths["scenario"].iloc[0]
    flaw, years = caveats.of_posterior(label), f"{paths['year'].min()} to {paths['year'].max()}"
    krill = required(results, "present_krill")
    assumed = list(krill["year"][krill["catch"] == "assumed"])
    catches = f" The catches of {listed(assumed, 12)} are assumed." if assumed else ""
    blocks: list[Block] = [
        *caveats.posterior_notes(label),
        Picture(
            "stock_histories",
            plot_stock_histories(results),
            "Medians and 90% intervals, on logarithmic axes. Counts set a stock's trend, and its "
            "least size. A stock with no counts follows the experts' benchmarks and "
            "then the model alone, so its interval is too narrow.",
        ),
        Picture(
            "krill_history",
            plot_krill_history(results),
            "Krill in all SSMUs: the median and 90% interval. Before the first acoustic survey, "
            f"it rests on any net hauls, and on the scenario's assumptions.{catches}",
        ),
        Paragraph(
            "It is whatever change in the counts krill and fishing do not account for, such as "
            "from sea ice, snow or leopard seals. The fit measures it, and projections carry it "
            "on, but nothing here says what causes it.",
            "Unexplained growth is not a mechanism.",
        ),
        _change_table(results, flagged(f"What the fit lays each stock's change on, {years}", flaw)),
        _shared_table(required(results, "present_shared"), flaw),
    ]
    if (compared := optional(results, "skill_comparison")) is not None:
        blocks.append(_comparison_table(compared))
    if (skill := optional(results, "skill")) is not None:
        if "hypothesis" in skill:  # The first is the one that was fitted.
            skill = skill[skill["hypothesis"] == skill["hypothesis"].iloc[0]]
        blocks.append(_skill_table(skill))
    return Section("past", "The evidence for today", blocks)


def _change_table(results: Results, title: str) -> PageTable:
    change, name = required(results, "present_change"), stock_names(optional(results, "areas"))
    shown = change[(change["group"] != "fish") | change["has_counts"]]
    factors = np.exp(shown.pivot_table("mean", STOCK_COLUMNS, "cause", sort=False))
    factors = factors.reindex(pd.MultiIndex.from_frame(shown[STOCK_COLUMNS].drop_duplicates()))
    frame = factors.reindex(columns=list(CAUSES)).rename(columns=CAUSES).reset_index(drop=True)
    frame.insert(0, "Stock", [name(*stock) for stock in factors.index])
    caption = (
        f"{title}. The four factors multiply to the whole; below 1 is a fall. Own dynamics is the "
        "change with the first year's krill supply. The krill factor includes any fall in that "
        "supply that the scenario assumes, which unexplained growth may then offset. "
        "present_change.csv has the intervals."
    )
    return PageTable(frame, caption, dict.fromkeys(CAUSES.values(), ".2f"), folded=True)


def _shared_table(shared: pd.DataFrame, flaw: str) -> PageTable:
    frame = shared[list(_COLUMNS)].rename(columns=_COLUMNS)
    frame.insert(0, "Unknown", [SHARED.get(name, name) for name in shared["name"]])
    caption = (
        flagged("What the data settled", flaw)
        + ". An interval as wide as the prior's is the prior's."
    )
    if (shared["mu_prior"] == "").all():
        return PageTable(frame, caption)
    frame.insert(0, "Prior", "With a " + shared["mu_prior"] + " prior on mu")
    return PageTable(frame, caption, grouped_by="Prior")


def _comparison_table(compared: pd.DataFrame) -> PageTable:
    pooled = compared[compared["cut"] == "all"]
    columns = {
        "forecast": "Forecast",
        "mase": "MASE",
        "coverage": "Inside the 90% interval",
        "log_score": "Log score",
        "log_score_difference": "Less the first's",
        "log_score_difference_se": "Its standard error",
    }
    frame = pooled[list(columns)].rename(columns=columns)
    caption = (
        "Hindcasts of all cuts together, beside two forecasts that need no model. A higher log "
        "score is better. skill_comparison.csv has each cut."
    )
    formats = dict.fromkeys(frame.columns[1:], ".3f") | {columns["coverage"]: ".0%"}
    return PageTable(frame, caption, formats)


def _skill_table(skill: pd.DataFrame) -> PageTable:
    frame = pd.DataFrame(
        {
            "Cut": "Fitted to " + skill["cut"].astype(str),
            "Of": [capitalised(stock_words(*of)) for of in skill[["group", "species"]].to_numpy()],
            "Counts": skill["counts"],
            "MASE": skill["mase"],
            "Inside the 90% interval": skill["coverage"],
        }
    )
    caption = (
        "Predictions of the next ten years' counts, from short runs that saw nothing later. A MASE "
        "below 1 beats repeating each series' last count."
    )
    return PageTable(frame, caption, {"MASE": ".2f", frame.columns[-1]: ".0%"}, grouped_by="Cut")
