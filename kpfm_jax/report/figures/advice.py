"""Figures of `advise`: catch against the worst risk, and where each strategy fishes."""

import textwrap

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kpfm_jax.files.results.opening import Results, ResultsSources, open_results
from kpfm_jax.report import style
from kpfm_jax.report.plain_names import area_names
from kpfm_jax.report.tables import required
from kpfm_jax.report.words import short
from kpfm_jax.trials.settings import METRICS

RISK_LABELS = {
    "health": "Worst health risk",
    "resilience": "Worst resilience risk",
    "productivity": "Krill productivity risk",
    "services": "Allocation not caught",
}


def limits_of(results: Results) -> dict[str, float]:
    """The limits that the advice keeps, by metric."""
    limits = required(results, "advice_risk", "advise").groupby("metric")["limit"].max().dropna()
    return {metric: limits[metric] for metric in METRICS if metric in limits}


@style.styled
def plot_advice(results: ResultsSources) -> Figure:
    """The worst risk against the catch taken, with a panel for each metric that has a limit.

    Lines join the scales that the search tried. A marker is a strategy's advice, on fresh trials.
    """
    results = open_results(results)
    advice, curve = (
        required(results, "advice", "advise"),
        required(results, "advice_curve", "advise"),
    )
    limits, styles = limits_of(results), style.option_styles(advice["strategy"])
    figure, panels = style.new_panels(len(limits), columns=2, height=2.8)
    unit, in_words = _unit_for(curve["catch_t"])
    for panel, (metric, limit) in zip(panels, limits.items(), strict=True):
        for _, row in advice.iterrows():
            own = curve[(curve["strategy"] == row["strategy"]) & (curve["metric"] == metric)]
            look = styles[row["strategy"]]
            panel.plot(own["catch_t"] / unit, 100 * own["risk"], markevery=[], **look)
            point = (row["catch_t"] / unit, 100 * row[f"{metric}_risk"])
            panel.plot(*point, markersize=7, markeredgecolor="white", zorder=3, **look)
        panel.axhline(100 * limit, color=style.GREY, linewidth=0.8, zorder=1)
        panel.set_xlim(left=0)
        panel.set_ylim(0, min(102, max(5, 250 * limit, 110 * advice[f"{metric}_risk"].max())))
        panel.set_xlabel(f"Mean catch ({in_words} a year)")
        panel.set_ylabel(f"{RISK_LABELS[metric]} (%)")
    limit_line = Line2D([], [], color=style.GREY, linewidth=0.8, label="limit on risk")
    style.legend(figure, [*style.option_handles(advice["strategy"]), limit_line], columns=4)
    return figure


@style.styled
def plot_shares(results: ResultsSources) -> Figure:
    """Each SSMU's share of the allocation, with a panel for each strategy."""
    results = open_results(results)
    shares, name_of = (
        required(results, "shares", "advise"),
        area_names(results.table("areas")),
    )
    styles, areas = style.option_styles(shares["strategy"]), shares["area"].unique()
    figure, panels = style.new_panels(
        len(styles),
        columns=6 if len(styles) <= 6 else 4,
        height=0.5 + 0.15 * len(areas),
        sharex=True,
        sharey=True,
    )
    for panel, (strategy, own) in zip(panels, shares.groupby("strategy", sort=False), strict=True):
        colour, year = styles[str(strategy)]["color"], own.groupby("area")["share"].sum()
        panel.barh(year.index, 100 * year, color=colour, alpha=0.4 if "season" in own else 1)
        if "season" in own:
            first = own[own["season"] == 1]
            panel.barh(first["area"], 100 * first["share"], color=colour)
        panel.set_title(textwrap.fill(short(strategy, 40), 15), fontsize=7.5)
        panel.grid(axis="x")
    panels[0].set_yticks(areas, [short(name_of(area), 18) for area in areas])
    panels[0].set_ylim(areas.max() + 0.6, areas.min() - 0.6)
    by_season = ". Dark: the first season; pale: the rest of the year" if "season" in shares else ""
    figure.supxlabel(f"Share of the allocation (%){by_season}")
    return figure


@style.styled
def plot_frontier(results: ResultsSources) -> Figure:
    """Each strategy's largest catch at each limit on health risk, on fresh trials."""
    frontier = required(results, "frontier")
    styles, limits = style.option_styles(frontier["strategy"]), frontier["max_health_risk"].unique()
    figure, (panel,) = style.new_panels(1, height=3.2)
    unit, in_words = _unit_for(frontier["catch_t"])
    for strategy, own in frontier.groupby("strategy", sort=False):
        panel.plot(100 * own["max_health_risk"], own["catch_t"] / unit, **styles[str(strategy)])
    handles, over = style.option_handles(frontier["strategy"]), frontier[~frontier["within_limits"]]
    if len(over):
        place = 100 * over["max_health_risk"], over["catch_t"] / unit
        handles += panel.plot(*place, "o", ms=10, mfc="none", color=style.INK, label="over a limit")
    panel.set_xticks(100 * limits, [f"{100 * limit:g}" for limit in limits])
    panel.set_xlabel("Limit on each stock's chance of depletion (%)")
    panel.set_ylabel(f"Largest catch ({in_words} a year)")
    panel.set_ylim(bottom=0)
    panel.grid(axis="y")
    style.legend(figure, handles, columns=4)
    return figure


def _unit_for(catch_t: pd.Series) -> tuple[float, str]:
    return (1e6, "million t") if catch_t.max() >= 1e6 else (1e3, "thousand t")
