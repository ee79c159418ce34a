"""Abundance and catch through time, with the counterpart of Figure 2 of Watters et al. (2013)."""

import math
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.files.results.opening import Results, ResultsSources, open_results
from kpfm_jax.report import style
from kpfm_jax.report.catch_levels import CatchLevel
from kpfm_jax.report.caveats import run_title
from kpfm_jax.report.layout import (
    compact,
    grid,
    log_axis,
    name_lines,
    percent_axis,
    wrapped,
    year_axis,
)
from kpfm_jax.report.plain_names import area_names
from kpfm_jax.report.risks import Risks, has_risks
from kpfm_jax.report.tables import depleted_below, of_scenario, optional, recorded_setting, required
from kpfm_jax.report.words import short

UNFISHED = "unfished"
FISHING_SHADE = "#f0f2f5"


@style.styled
def plot_trajectory(results: ResultsSources) -> Figure:
    """Each stock's abundance in a run of `simulate` or `project`, relative to its first year."""
    results = open_results(results)
    yearly = _yearly(required(results, "trajectory"))
    name = area_names(optional(results, "areas"))
    groups, first = style.in_group_order(yearly["group"]), yearly["year"].min()
    figure, rows = grid(
        wrapped(len(groups), 3), 1.6, "Year", f"Abundance ÷ that of {first}", gap=0.8, right=0.45
    )
    for panel, group in zip(chain(*rows), groups, strict=True):
        wide = _by_area(yearly, group)
        wide = wide / wide.iloc[0]
        wide = wide.where(np.isfinite(wide)).clip(lower=1e-4)
        _lines(panel, wide, group)
        if wide.notna().any(axis=None):
            panel.set_ylim(0.9 * wide.min(axis=None), 1.1 * wide.max(axis=None))
            log_axis(panel)
        last = wide.iloc[-1].dropna().sort_values()
        ends = last.iloc[[0, -1][: len(last)]]
        name_lines(panel, [(name(area), wide.index[-1], end) for area, end in ends.items()])
    style.legend(figure, style.group_handles(groups))
    return figure


@style.styled
def plot_catch(results: ResultsSources) -> Figure:
    """The catch allocated and taken in a run of `simulate` or `project`, by year and by SSMU."""
    results = open_results(results)
    catch, name = required(results, "catch"), area_names(optional(results, "areas"))
    columns, colour = ["allocated_t", "caught_t"], style.GROUP_COLOURS["fishery"]
    by_year = catch.groupby("year")[columns].sum() / 1000
    fished_years = max(1, (by_year["allocated_t"] > 0).sum())
    by_area = catch.groupby("area")[columns].sum() / 1000 / fished_years
    figure, (years, areas) = style.new_panels(2, height=min(8, max(2.2, 0.16 * len(by_area))))
    labels = [short(name(area), 16) for area in by_area.index]
    for column, shade in zip(columns, (style.PALE, colour), strict=True):
        years.bar(by_year.index, by_year[column], width=0.85, color=shade)
        areas.barh(range(len(labels)), by_area[column], color=shade)
    years.set(xlabel="Year", ylabel="Catch (thousand t)", title="All SSMUs")
    years.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    areas.set(xlabel="Mean catch (thousand t a fishing year)", title="Each SSMU")
    areas.set_yticks(range(len(labels)), labels)
    areas.set_ylim(len(labels) - 0.4, -0.6)
    handles = [Patch(color=colour, label="Caught"), Patch(color=style.PALE, label="Not caught")]
    style.legend(figure, handles)
    return figure


@style.styled
def plot_projections(results: ResultsSources, scenario: str | None = None) -> Figure:
    """Each stock's median abundance when fished, as a share of its median when unfished."""
    results = open_results(results)
    name, unfished, fished = projection_cases(results, scenario)
    area_name = area_names(optional(results, "areas"))
    groups = style.in_group_order(unfished["group"])
    figure, rows = grid(
        [len(groups)] * len(fished),
        1.15 if len(fished) > 1 else 1.8,
        "Year",
        "Fished ÷ unfished abundance (%)",
        row_titles=[f"{run_title(results, name)}: {case}" for case in fished],
    )
    shares = [
        100 * _by_area(case, group) / _by_area(unfished, group).replace(0, np.nan)
        for case in fished.values()
        for group in groups
    ]
    depleted = depleted_below(results, "projections")
    threshold = float(depleted.removesuffix("%"))
    top = min(200, max(110, *(1.05 * wide.max(axis=None) for wide in shares)))
    for panel, group, wide in zip(chain(*rows), groups * len(fished), shares, strict=True):
        _lines(panel, wide, group)
        percent_axis(panel, top, labelled=group == groups[0])
        if group != "krill":
            panel.axhline(threshold, color=style.GREY, linewidth=0.7, linestyle=(0, (4, 2)))
        handles = _shade_fishing(panel, results, wide.index[0])
        for area, lowest in wide.min().dropna().nsmallest(1).items():
            if lowest < threshold:
                first, last = wide.index[[0, -1]]
                year = np.clip(wide[area].idxmin(), (4 * first + last) / 5, (first + 4 * last) / 5)
                label, below = short(area_name(area), 8), max(lowest - 0.07 * top, 0.04 * top)
                panel.text(year, below, label, size=5.8, ha="center", va="center")
    line = Line2D([], [], color=style.GREY, lw=0.9, ls=(0, (4, 2)), label=f"{depleted} of unfished")
    style.legend(figure, [*handles, line])
    return figure


@style.styled
def plot_ssmu_projection(
    results: ResultsSources, area: int | str | None = None, scenario: str | None = None
) -> Figure:
    """One SSMU's stocks, fished and unfished: medians with 90% intervals over trials.

    `area` is its number or name. By default it is the one whose predators fishing lowers most.
    """
    results = open_results(results)
    name, unfished, fished = projection_cases(results, scenario)
    area_name = area_names(optional(results, "areas"))
    known = {area_name(each): each for each in unfished["area"].unique()}
    if area is None:
        area, _ = hardest_hit(unfished, fished)
    elif known.get(str(area), area) not in known.values():
        raise unknown("SSMU", area, known)
    area = known.get(str(area), area)
    cases = {"unfished": unfished} | fished
    cases = {case: rows[rows["area"] == area] for case, rows in cases.items()}
    groups = style.in_group_order(cases["unfished"]["group"])
    # More than two bands would hide one another.
    banded = ("unfished", hardest_hit(unfished, {case: cases[case] for case in fished})[1])
    counts = wrapped(len(groups), 3 if len(groups) != 4 else 2)
    title = f"{run_title(results, name)}: {short(area_name(area))}"
    options = style.option_styles(rows["option"].iloc[0] for rows in fished.values())
    looks: dict[str, dict[str, Any]] = {"unfished": {"color": style.GREY, "linewidth": 2.0}}
    seen = []
    for case, rows in fished.items():
        seen.append(option := rows["option"].iloc[0])
        # An option that appears at several levels keeps its colour, and changes its line.
        line = options[option]["linestyle"] if seen.count(option) == 1 else (0, (1, len(seen)))
        looks[case] = {"color": options[option]["color"], "linewidth": 1.1, "linestyle": line}
    handles: list[Any] = [Line2D([], [], label=case, **look) for case, look in looks.items()]
    figure, panels = grid(
        counts,
        1.45,
        "Year",
        "Abundance (animals)",
        row_titles=[title] + [""] * (len(counts) - 1),
        left=0.72,
        gap=0.55,
        legend_lines=math.ceil((len(handles) + 1) / style.legend_columns(handles, 3)),
    )
    for panel, group in zip(chain(*panels), groups, strict=True):
        for case, rows in cases.items():
            own = rows[rows["group"] == group]
            if "abundance_low" in own and case in banded:
                ends = own["abundance_low"], own["abundance_high"]
                panel.fill_between(own["year"], *ends, color=looks[case]["color"], alpha=0.15, lw=0)
            panel.plot(own["year"], own["abundance"], **looks[case])
        year_axis(panel, unfished["year"].min(), unfished["year"].max())
        panel.set(ylim=(0, None), title=group.capitalize())
        panel.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: compact(value)))
        shade = _shade_fishing(panel, results, unfished["year"].min())
    style.legend(figure, handles + shade, 3)
    return figure


def projection_cases(
    results: Results, scenario: str | None
) -> tuple[str, pd.DataFrame, dict[str, pd.DataFrame]]:
    """A scenario's name, its unfished rows, and its fished rows by the name of each case."""
    name, table = of_scenario(required(results, "projections"), scenario)
    if has_risks(results):  # whose tonnages say what each plan catches in all
        table = Risks(results).levelled(table)
    yearly = _yearly(table.assign(tonnes=table.get("tonnes", np.nan)))
    is_unfished, fished = yearly["option"] == UNFISHED, {}
    cases = yearly[~is_unfished].groupby(["option", "scale", "tonnes"], sort=False, dropna=False)
    for (option, scale, tonnes), rows in cases:
        level = CatchLevel("tonnes", tonnes) if pd.isna(scale) else CatchLevel("scale", scale)
        where = f"the {level.benchmark}" if level.benchmark else level.amount
        fished[f"“{short(option)}” at {where}"] = rows
    if not fished or not is_unfished.any():
        raise InputError(f"projections.csv should hold both fished and unfished runs of {name}.")
    return name, yearly[is_unfished], fished


def hardest_hit(unfished: pd.DataFrame, fished: dict[str, pd.DataFrame]) -> tuple[int, str]:
    """The SSMU and the case in which fishing lowers predators most, summed over its stocks."""
    cases = pd.concat([rows.assign(case=case) for case, rows in fished.items()])
    both = cases.merge(unfished, on=["year", "group", "area"], suffixes=("", "_unfished"))
    loss = (1 - both["abundance"] / both["abundance_unfished"]).where(both["group"] != "krill", 0)
    by_stock = loss.groupby([both["area"], both["case"], both["group"]]).max()
    area, case = by_stock.groupby(["area", "case"]).sum().idxmax()
    return int(area), case


def _yearly(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of each year's first step, which leaves out the swing between seasons."""
    return table[table["step"] == table.groupby("year")["step"].transform("min")]


def _by_area(yearly: pd.DataFrame, group: str) -> pd.DataFrame:
    """Abundance [year, stock], with each stock under its SSMU's number, which species share."""
    own = yearly[yearly["group"] == group].assign(species=lambda rows: rows.get("species", ""))
    wide = own.pivot(index="year", columns=["area", "species"], values="abundance")
    return wide.droplevel("species", axis=1)


def _lines(panel: Axes, wide: pd.DataFrame, group: str) -> None:
    lines = [np.column_stack([wide.index, line]) for line in wide.to_numpy().T]
    panel.add_collection(LineCollection(lines, colors=style.group_colour(group), lw=0.9, alpha=0.8))
    year_axis(panel, wide.index[0], wide.index[-1])
    panel.set_title(group.capitalize())


def _shade_fishing(panel: Axes, results: Results, first_year: int) -> list[Patch]:
    """Shade the years of fishing, if the results say how many. Returns the legend's entry."""
    years = recorded_setting(results, "projections", "fishing_years")
    if years is None:
        return []
    panel.axvspan(first_year, first_year + years, color=FISHING_SHADE, linewidth=0, zorder=0)
    return [Patch(color=style.PALE, label=f"Fishing, {first_year} to {first_year + years - 1}")]
