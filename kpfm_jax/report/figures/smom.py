"""SMOM's figures, after those of Plagányi & Butterworth (2006), and its comparison with KPFM."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from kpfm_jax.files.results.opening import Results, ResultsSources, open_results
from kpfm_jax.report import style
from kpfm_jax.report.plain_names import area_names, stock_names
from kpfm_jax.report.style import GREY, GROUP_COLOURS, INK, new_panels, styled
from kpfm_jax.report.tables import required, rows_with
from kpfm_jax.report.words import short

PAPER_AREAS = (3, 14)  # those of the paper's Fig. 8
MODEL_NAMES = {"kpfm": "KPFM", "smom": "SMOM"}


def inhabited_areas(results: Results) -> tuple[list[int], list[int]]:
    """The SSMUs with several predators, and those with one: the parts a and b of Figs 4-7."""
    starts = required(results, "smom_depletion", "smom")
    predators = starts.groupby("area")["group"].nunique() - 1
    return list(predators.index[predators > 1]), list(predators.index[predators == 1])


def _featured(results: Results, areas: Sequence[int] | None) -> list[int]:
    """The areas asked for; or the paper's two, if they have several predators; or any two."""
    several, one = inhabited_areas(results)
    usual = PAPER_AREAS if set(PAPER_AREAS) <= set(several) else [*several, *one][:2]
    return list(areas or usual or [1])


@styled
def plot_smom_breeding(results: ResultsSources) -> Figure:
    """Fig. 2: breeding success against krill, for each alpha of the reference set."""
    curves = required(results, "smom_breeding", "smom").groupby(["alpha", "halved_at"])
    figure, (panel,) = new_panels(1, width=4.2)
    for ((alpha, half), curve), line in zip(curves, ("-", "--", "-."), strict=False):
        label = f"alpha = {alpha:.3g}: halved at {half:.0%} of K"
        panel.plot(curve["depletion"], curve["success"], color=INK, linestyle=line, label=label)
        panel.plot(half, 0.5, "o", color=GROUP_COLOURS["krill"])
    panel.set(xlim=(0, 1), ylim=(0, 1.03), ylabel="Breeding success (share of that at K)")
    panel.set_xlabel("Krill biomass (share of its carrying capacity, K)")
    panel.legend(loc="lower right")
    return figure


def _envelope(panel: Axes, rows: pd.DataFrame) -> None:
    """One population: its 5-95% envelope, three single runs and a dotted median."""
    group = rows["group"].iloc[0]
    colour, unit = GROUP_COLOURS.get(group, GREY), 1e3 if group == "krill" else 1
    years = rows["year"].to_numpy()
    panel.fill_between(years, rows["p5"] / unit, rows["p95"] / unit, color=colour, alpha=0.2, lw=0)
    panel.plot(years, rows.filter(like="run_").to_numpy() / unit, color=colour, linewidth=0.5)
    panel.plot(years, rows["p50"] / unit, color=INK, linestyle=":", linewidth=1.6)
    panel.set_xlim(years[0], years[-1])
    panel.xaxis.set_major_locator(MaxNLocator(3, integer=True, steps=[1, 2, 5, 10]))
    panel.yaxis.set_major_locator(MaxNLocator(3))
    panel.yaxis.set_major_formatter(EngFormatter(sep=""))


def _envelopes(columns: dict[str, pd.DataFrame], title: str, same_scale: bool = False) -> Figure:
    """A column of panels for each table, and a row for each group."""
    groups = list(dict.fromkeys(g for rows in columns.values() for g in rows["group"]))
    count = len(columns)
    figure, panels = new_panels(len(groups) * count, count, 1.35, sharey=same_scale and "row")
    for row, group in enumerate(groups):
        unit = "t" if group == "krill" else "animals"
        panels[row * count].set_ylabel(f"{short(group, 14).capitalize()} ({unit})")
        for panel, (name, rows) in zip(panels[row * count :], columns.items(), strict=False):
            own = rows[rows["group"] == group]
            panel.set_title("" if row else short(name, 72 // count))
            if own.empty:
                panel.set(xticks=[], yticks=[], frame_on=False)
            else:
                _envelope(panel, own)
    for panel in panels:
        panel.set_ylim(0, panel.get_ylim()[1])
    figure.supxlabel(f"Year. {title}")
    handles = [
        Line2D([], [], color=INK, linestyle=":", linewidth=1.6, label="Median"),
        Patch(color=GREY, alpha=0.3, linewidth=0, label="5% to 95% of runs"),
        Line2D([], [], color=GREY, linewidth=0.6, label="Single runs"),
    ]
    style.legend(figure, handles)
    return figure


@styled
def plot_smom_trajectories(
    results: ResultsSources, option: str | None = None, areas: Sequence[int] | None = None
) -> Figure:
    """Figs 4-7: krill and predators under one option, by default where several predators breed."""
    results = open_results(results)
    bands, name = required(results, "smom_bands", "smom"), area_names(results.table("areas"))
    option = option or next((o for o in bands["option"] if o != "none"), "none")
    bands = rows_with(bands, "option", option)
    several, one = inhabited_areas(results)
    shown = areas or (several or one or [1])[:7]
    columns = {f"{area} {name(area)}": rows_with(bands, "area", area) for area in shown}
    return _envelopes(columns, f"Option: {short(option, 60)}")


@styled
def plot_smom_movement(results: ResultsSources, area: int | None = None) -> Figure:
    """Fig. 9: one SSMU's trajectories as more of the krill move each year."""
    results = open_results(results)
    area = area or _featured(results, None)[0]
    rows = rows_with(required(results, "smom_movement", "smom"), "area", area)
    columns = {f"Em = {level:g}": own for level, own in rows.groupby("movement")}
    place = short(area_names(results.table("areas"))(area))
    return _envelopes(columns, f"{place}, option: {short(rows['option'].iloc[0])}", True)


@styled
def plot_smom_statistics(results: ResultsSources, areas: Sequence[int] | None = None) -> Figure:
    """Fig. 8: each option's statistics in a few SSMUs, as medians with 5-95% bars."""
    results = open_results(results)
    table, areas = required(results, "smom_statistics", "smom"), _featured(results, areas)
    table = pd.concat(rows_with(table, "area", area) for area in areas).query("group != 'krill'")
    options, name = list(table["option"].unique()), area_names(results.table("areas"))
    looks = style.option_styles(option.partition("+")[0] for option in options)
    kinds = list(table.groupby(["statistic", "group", "year"], sort=False, dropna=False))
    kinds.sort(key=lambda kind: (kind[0][0] != "ratio", kind[0][1]))
    height = 0.55 + 0.14 * len(options)
    figure, panels = new_panels(len(areas) * len(kinds), len(kinds), height, sharey=True)
    for row, area in enumerate(areas):
        panels[row * len(kinds)].set_ylabel(short(name(area)), fontweight="bold")
        for panel, (kind, rows) in zip(panels[row * len(kinds) :], kinds, strict=False):
            statistic, group, year = kind
            unit = 1e6 if statistic == "mean_catch_kg" else 1
            for line in rows[rows["area"] == area].itertuples():
                look, place = looks[line.option.partition("+")[0]], options.index(line.option)
                colour = look["color"]
                panel.plot([line.p5 / unit, line.p95 / unit], [place] * 2, color=colour)
                face = "white" if "+" in line.option else colour
                panel.plot(line.p50 / unit, place, look["marker"], color=colour, mfc=face)
            if statistic == "ratio":
                panel.axvline(1, color=style.PALE, linewidth=0.8, zorder=0)
            labels = {"mean_catch_kg": "Mean catch\n(1000 t a year)", "aav": "AAV\n(a year)"}
            if row == len(areas) - 1:
                ratio = f"{short(group, 12).capitalize()},\n{year} / start"
                panel.set_xlabel(labels.get(statistic, ratio))
            top = max(panel.get_xlim()[1], 0.1)
            panel.set_xlim(-0.07 * top, 1.03 * top)
            panel.xaxis.set_major_locator(MaxNLocator(2, steps=[1, 2, 2.5, 5, 10]))
    panels[0].set_yticks(range(len(options)), [short(option) for option in options])
    panels[0].set_ylim(len(options) - 0.4, -0.6)
    return figure


def _compared(results: Results, name: str, scenario: str | None, metric: str) -> pd.DataFrame:
    table = required(results, name, "smom --compare")
    own = rows_with(table, "scenario", scenario or table["scenario"].iloc[-1])
    return rows_with(own, "metric", metric)


@styled
def plot_model_risks(
    results: ResultsSources, scenario: str | None = None, metric: str = "health"
) -> Figure:
    """Each shared stock's risk under the two models; by default averaged over scenarios."""
    results = open_results(results)
    rows = _compared(results, "comparison_risk", scenario, metric)
    name = stock_names(results.table("areas"))
    options, levels = list(rows["option"].unique()), sorted(rows["tonnes"].unique())
    cells = rows.groupby(["tonnes", "option"])
    first = cells.get_group((levels[0], options[0]))
    labels = [name(group, area) for group, area in zip(first["group"], first["area"], strict=True)]
    height = 0.6 + 0.125 * len(labels)
    across = len(options) if 2 <= len(options) <= 5 else 4
    figure, panels = new_panels(len(cells), across, height, sharex=True, sharey=True)
    marks: dict[str, dict[str, Any]] = {
        "kpfm": {"marker": "o", "color": INK, "mfc": "white", "ms": 5.5, "linestyle": ""},
        "smom": {"marker": "D", "color": GROUP_COLOURS["krill"], "ms": 3, "linestyle": ""},
    }
    for panel, cell in zip(panels, ((t, o) for t in levels for o in options), strict=True):
        own, places = cells.get_group(cell), np.arange(len(labels))
        colours = np.where(own["disagree"], GREY, style.PALE)
        panel.hlines(places, own["kpfm"], own["smom"], colors=list(colours), linewidth=1.2)
        for model, mark in marks.items():
            panel.plot(own[model], places, **mark)
        panel.set_title(f"{short(cell[1], 20)}\n{cell[0]:,.0f} t a year")
    panels[0].set(xlim=(-0.07, 1.07), ylim=(len(labels) - 0.4, -0.6), xticks=[0, 0.5, 1])
    panels[0].set_yticks(range(len(labels)), labels)
    panels[0].xaxis.set_major_formatter(PercentFormatter(1))
    figure.supxlabel(f"{metric.capitalize()} risk")
    handles = [Line2D([], [], label=MODEL_NAMES[model], **mark) for model, mark in marks.items()]
    style.legend(figure, [*handles, Line2D([], [], color=GREY, label="The models disagree")])
    return figure


@styled
def plot_model_ranking(
    results: ResultsSources, scenario: str | None = None, metric: str = "health"
) -> Figure:
    """Each option's mean risk under the two models. Lines cross where they rank options apart."""
    rows = _compared(open_results(results), "comparison_ranking", scenario, metric)
    looks, levels = style.option_styles(rows["option"]), rows.groupby("tonnes")
    figure, panels = new_panels(len(levels), 3, sharey=True)
    for panel, (tonnes, own) in zip(panels, levels, strict=True):
        for line in own.itertuples():
            errors = [2 * line.kpfm_se, 2 * line.smom_se]
            panel.errorbar([0, 1], [line.kpfm, line.smom], errors, **looks[line.option])
        panel.set_xticks([0, 1], list(MODEL_NAMES.values()))
        panel.set(xlim=(-0.25, 1.25), title=f"{tonnes:,.0f} t a year")
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    by_stock = metric in ("health", "resilience")
    figure.supylabel(f"{metric.capitalize()} risk" + ", mean of stocks" * by_stock)
    style.legend(figure, style.option_handles(rows["option"]))
    return figure
