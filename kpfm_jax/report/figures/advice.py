"""Figures of `advise`: catch against the worst risk, and where each strategy fishes."""

import textwrap

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kpfm_jax.files.results.opening import Results, ResultsSources, open_results
from kpfm_jax.report import style
from kpfm_jax.report.tables import required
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
    unit, in_words = (1e6, "million t") if curve["catch_t"].max() >= 1e6 else (1e3, "thousand t")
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
        style.area_names(results.table("areas")),
    )
    styles, areas = style.option_styles(shares["strategy"]), shares["area"].unique()
    figure, panels = style.new_panels(
        len(styles), columns=6, height=0.5 + 0.15 * len(areas), sharex=True, sharey=True
    )
    for panel, (strategy, own) in zip(panels, shares.groupby("strategy", sort=False), strict=True):
        panel.barh(own["area"], 100 * own["share"], color=styles[str(strategy)]["color"])
        panel.set_title(textwrap.fill(style.short(strategy, 40), 15), fontsize=7.5)
        panel.grid(axis="x")
    panels[0].set_yticks(areas, [style.short(name_of(area), 18) for area in areas])
    panels[0].set_ylim(areas.max() + 0.6, areas.min() - 0.6)
    figure.supxlabel("Share of the allocation (%)")
    return figure
