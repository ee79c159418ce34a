"""Plans side by side: their risks and effects in every case, and one stock's path under each."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.files.results.opening import Results, ResultsSources, open_results
from kpfm_jax.models.places import STOCK_COLUMNS
from kpfm_jax.report import style
from kpfm_jax.report.changes import future_words
from kpfm_jax.report.choices import CELL, choices_shown, risks_behind_choices, rows_of_choices
from kpfm_jax.report.layout import abundance_axis, grid, year_axis
from kpfm_jax.report.tables import TODAY, optional, required
from kpfm_jax.report.words import capitalised, short, tonnes

HYPOTHESIS_COLOURS = ("#222222", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00")
FUTURE_MARKERS = ("o", "^", "s", "D", "v", "P")
MOST_PLANS = 12


@style.styled
def plot_choices(results: ResultsSources) -> Figure:
    """Each plan's highest risk and greatest effect, under every hypothesis and future.

    The lines are the 90% intervals in the main future.
    """
    results = open_results(results)
    choices = choices_shown(results).head(MOST_PLANS)
    rows = rows_of_choices(required(results, "outcomes"), choices)
    rows = rows[rows["metric"] == "health"].dropna(subset="risk")
    rows = rows.reindex(columns=rows.columns.union(["low", "high"]))
    hypotheses, futures = (list(rows[name].unique()) for name in ("hypothesis", "future"))
    colours = dict(zip(hypotheses, np.resize(HYPOTHESIS_COLOURS, len(hypotheses)), strict=True))
    markers = dict(zip(futures, np.resize(FUTURE_MARKERS, len(futures)), strict=True))
    handles = [Line2D([], [], color=c, lw=2.5, label=short(name)) for name, c in colours.items()]
    if len(futures) > 1:
        for name, marker in markers.items():
            words = short(future_words(name), 32)
            fill = style.GREY if name == futures[0] else "none"
            handles.append(
                Line2D([], [], c=style.GREY, marker=marker, mfc=fill, ls="", label=words)
            )
    limit = 100 * choices["safe_below"].iloc[0]
    safe = Line2D([], [], c=style.GREY, lw=0.7, ls="--", label=f"called safe up to {limit:g}%")
    handles.append(safe)
    columns = style.legend_columns(handles, 4)
    changes = risks_behind_choices(results).changes
    figure, ((of_risk, of_effect),) = grid(
        [2],
        len(choices) * (0.2 + 0.085 * len(hypotheses)),
        row_titles=[changes.in_title("The choices")] if changes.names else (),
        left=1.85,
        gap=0.3,
        legend_lines=math.ceil(len(handles) / columns),
    )
    cases = rows.groupby(["option", "hypothesis", "future"], sort=False)
    for (option, hypothesis, future), own in cases:
        offset = (hypotheses.index(hypothesis) + 0.5) / len(hypotheses) - 0.5
        y, colour = list(choices["option"]).index(option) + 0.75 * offset, colours[hypothesis]
        risk = 100 * own.loc[own["risk"].idxmax(), ["risk", "low", "high"]]
        bands = ["effect_median", "effect_low", "effect_high"]
        effect = 100 * (own.loc[own["effect_median"].idxmin(), bands] - 1)
        for panel, (middle, *ends) in ((of_risk, risk), (of_effect, effect)):
            if future == futures[0]:
                panel.plot(ends, [y, y], color=colour, linewidth=0.7)
                panel.plot(middle, y, "o", color=colour, ms=3, zorder=3, clip_on=False)
            else:
                panel.plot(middle, y, markers[future], c=colour, mfc="none", mew=0.6, clip_on=False)
    of_risk.axvline(limit, color=safe.get_color(), lw=safe.get_linewidth(), ls=safe.get_linestyle())
    of_risk.set(xlim=(0, 100), title="Highest chance of depletion (%)")
    of_effect.set(
        xlim=(None, max(of_effect.get_xlim()[1], 0)), title="Greatest effect on a stock (%)"
    )
    names = [f"{short(x.option, 30)}\n{tonnes(x.most_catch_t)}" for x in choices.itertuples()]
    for panel in (of_risk, of_effect):
        panel.set_yticks(range(len(names)), names if panel is of_risk else [""] * len(names))
        panel.set_ylim(len(names) - 0.5, -0.5)
        for row in range(1, len(names)):
            panel.axhline(row - 0.5, color=style.PALE, linewidth=0.6, zorder=0)
    style.legend(figure, handles, columns)
    return figure


def paths_of(results: Results) -> pd.DataFrame | None:
    """The stocks' futures under the first model: today's, if `run` has both."""
    paths = optional(results, f"{TODAY}futures")
    paths = optional(results, "futures") if paths is None else paths
    if paths is None or "effect_median" not in paths:
        return None
    paths = paths[paths["scenario"] == paths["scenario"].iloc[0]]
    return paths.assign(species=paths.get("species", ""), tonnes=paths.get("tonnes", math.nan))


@style.styled
def plot_stock_future(
    results: ResultsSources, stock: str | None = None, plans: list[str] | None = None
) -> Figure:
    """One stock's median path under several plans and unfished, from `risk --futures`.

    `stock` is named as in "seals.15" or "penguins.5.gentoo". By default it is the one that a plan
    lowers most. Each plan is at its limit nearest the trigger level.
    """
    results = open_results(results)
    if (paths := paths_of(results)) is None:
        raise InputError("These results have no stocks' paths. `kpfm risk --futures` writes them.")
    risks = risks_behind_choices(results)
    is_unfished = (paths["option"] == "unfished") & (paths["scale"] == 0)
    fished = _nearest_the_trigger(paths[~is_unfished], risks.key_levels[0].value)
    for name in plans or ():
        if name not in fished["option"].array:
            raise unknown("plan", name, fished["option"].unique())
    fished = fished[fished["option"].isin(plans or fished["option"].unique()[:MOST_PLANS])]
    unfished = paths[is_unfished]
    both = fished.merge(unfished, on=["year", *STOCK_COLUMNS], suffixes=("", "_unfished"))
    labels = both[STOCK_COLUMNS].astype(str).agg(".".join, axis=1).str.rstrip(".")
    stock = (
        labels[both["effect_median"].fillna(1).idxmin()] if stock is None else stock.strip().lower()
    )
    if stock not in labels.array:
        raise unknown("stock", stock, labels.unique())
    both = both[labels == stock]

    looks = style.option_styles(both["option"])
    handles = [*style.option_handles(looks), Patch(color=style.PALE, label="Unfished (90%)")]
    name = risks.stock_name(*both[STOCK_COLUMNS].iloc[0])
    basis = risks.chosen(paths["scenario"].iloc[0])[0]
    figure, ((adults, share),) = grid(
        [2],
        2.2,
        "Year",
        row_titles=[f"{capitalised(name)}. {basis.title}"],
        gap=0.5,
        legend_lines=math.ceil(len(handles) / style.legend_columns(handles)),
    )
    for option, own in both.groupby("option", sort=False):
        for panel, values in ((adults, own["median"]), (share, 100 * own["effect_median"])):
            panel.plot(own["year"], values, markevery=5, markersize=3, **looks[str(option)])
    adults.fill_between(own["year"], own["low_unfished"], own["high_unfished"], color=style.PALE)
    adults.plot(own["year"], own["median_unfished"], color=style.GREY, linewidth=2, zorder=1)
    adults.set_title("Adults (median, log scale)")
    drawn = both[["median", "low_unfished", "high_unfished"]]
    abundance_axis(adults, drawn.min().min(), drawn.max().max())
    share.set_title("Share of the same trial unfished (median, %)")
    for panel in (adults, share):
        year_axis(panel, both["year"].min(), both["year"].max())
        if (years := risks.fishing_years) is not None:
            panel.axvline(both["year"].min() + years - 0.5, color=style.GREY, lw=0.6, ls=":")
    style.legend(figure, handles)
    return figure


def _nearest_the_trigger(paths: pd.DataFrame, trigger: float) -> pd.DataFrame:
    """Each plan's rows at its one limit that is nearest to this, in tonnes or as a scale."""
    cells = paths.drop_duplicates(CELL)
    distance = (cells["tonnes"].fillna(cells["scale"]) - trigger).abs()
    return cells.loc[distance.groupby(cells["option"], sort=False).idxmin(), CELL].merge(paths)
