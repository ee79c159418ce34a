"""Figures of `diagnose`. Each shows one scenario: the first, unless another is named."""

from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator, PercentFormatter

from kpfm_jax.files.results.opening import ResultsSources, open_results
from kpfm_jax.report import style
from kpfm_jax.report.plain_names import area_names, stock_names
from kpfm_jax.report.style import GREY, GROUP_COLOURS, INK, PALE, new_panels, styled
from kpfm_jax.report.tables import of_scenario, required
from kpfm_jax.report.words import short

MOST_PANELS = 12
MOST_ROWS = 80
_ALERT = "#B3261E"
_SOURCE_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")
_FAILED: dict[str, Any] = {"color": _ALERT, "marker": "x", "linestyle": "", "zorder": 5}
_MEASURES = {"b2": "Eq. B.2 with its penalty", "posterior": "Minus log posterior"}


class _Own:
    """One scenario's tables, and the words for what is in them."""

    def __init__(self, results: ResultsSources, scenario: str | None) -> None:
        self.results = open_results(results)
        self.scenario, summary = of_scenario(
            required(self.results, "diagnosis", "diagnose"), scenario
        )
        self.objective = summary["objective"].iloc[0]
        self.stock = stock_names(self.table("areas"))
        self.parameter = parameter_names(self.table("areas"))

    def table(self, name: str) -> pd.DataFrame:
        return of_scenario(required(self.results, name, "diagnose"), self.scenario)[1]


def parameter_names(areas: pd.DataFrame | None) -> Callable[[str], str]:
    """A function from a name such as `speak.seals.14` to a label such as "speak, seals, SGW"."""
    area_name = area_names(areas)

    def label(name: str) -> str:
        parts = name.split(".")
        return ", ".join([*parts[:2], *(short(area_name(int(area)), 16) for area in parts[2:])])

    return label


def _colour(name: str) -> str:
    return GROUP_COLOURS.get([*name.split("."), ""][1], GREY)


def _label_rows(panel: Axes, labels: list[str]) -> None:
    panel.set_yticks(range(len(labels)), labels)
    panel.set_ylim(len(labels) - 0.4, -0.6)
    panel.tick_params(axis="y", length=0)
    panel.grid(axis="y")


def _plain_numbers(value: float, _: object) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e8 else f"{value:.3g}"


@styled
def plot_jitter(results: ResultsSources, scenario: str | None = None) -> Figure:
    """How far above the best fit each start ended, and the share of starts in each mode."""
    own = _Own(results, scenario)
    starts = own.table("jitter").sort_values("above_best").reset_index(drop=True)
    modes = own.table("jitter_modes")
    figure, (ends, shares) = new_panels(2, height=2.3)
    good = starts["mode"].isin(modes["mode"][modes["as_good"]])
    for chosen, look in (
        (good, {"color": _SOURCE_COLOURS[0], "label": "As good as the best"}),
        (starts["converged"] & ~good, {"color": GREY, "label": "A worse mode"}),
        (~starts["converged"], {**_FAILED, "label": "Did not converge"}),
    ):
        if chosen.any():
            heights = starts["above_best"][chosen].clip(lower=0)
            ends.plot(heights.index + 1, heights, **{"marker": "o", "linestyle": ""} | look)
    ends.set_yscale("symlog", linthresh=0.01)
    ends.set_ylim(-0.002, max(0.1, 2 * np.nanmax([0, *starts["above_best"]])))
    ends.yaxis.set_major_formatter(FuncFormatter(_plain_numbers))
    ends.set(xlabel="Start, from best to worst", ylabel="Objective above the best fit's")
    ends.set_title(_MEASURES[own.objective])
    colours = np.where(modes["as_good"], _SOURCE_COLOURS[0], GREY)
    shares.bar(modes["mode"], modes["share"], color=colours)
    shares.set(xlabel="Mode (1 is the chosen fit)", ylabel="Share of starts", ylim=(0, 1))
    shares.set_xlim(0.3, max(len(modes), 4) + 0.7)
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    for panel in (ends, shares):
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend(figure, ends.get_lines())
    return figure


@styled
def plot_identifiability(results: ResultsSources, scenario: str | None = None) -> Figure:
    """How closely the data alone fix each parameter, with the others free and with them known."""
    own = _Own(results, scenario)
    table = own.table("identifiability").nlargest(MOST_ROWS, "se").sort_index()
    figure, (panel,) = new_panels(height=0.6 + 0.125 * len(table))
    rows, colours = np.arange(len(table)), [_colour(name) for name in table["name"]]
    # The axis is the log of the standard error, labelled with the factor that it amounts to.
    factors = np.array([1.001, 1.01, 1.1, 2, 10, 1000])
    marks = np.log(factors) / 1.96
    together, alone = (table[name].clip(marks[0], marks[-1]) for name in ("se", "se_alone"))
    panel.axvspan(marks[3], marks[4], color=PALE, alpha=0.5, linewidth=0)
    panel.axvspan(marks[4], marks[5] * 1.3, color=PALE, linewidth=0)
    panel.hlines(rows, alone, together, color=colours, linewidth=0.8)
    panel.scatter(alone, rows, s=14, facecolors="white", edgecolors=colours, zorder=3)
    panel.scatter(together, rows, s=16, color=colours, zorder=4)
    panel.set(xscale="log", xlim=(min(marks[1], alone.min()) / 1.3, marks[-1] * 1.3))
    shown = marks > panel.get_xlim()[0]
    labels = np.array([*(f"{factor:g}" for factor in factors[:-1]), "1,000+"])
    panel.set_xticks(marks[shown], labels[shown])
    panel.xaxis.set_minor_locator(NullLocator())
    panel.set_xlabel("95% interval, as a factor either way (shaded: weak, then unconstrained)")
    _label_rows(panel, [own.parameter(name) for name in table["name"]])
    dot: dict[str, Any] = {"marker": "o", "linestyle": "", "color": GREY}
    free = Line2D([], [], label="Other parameters free", **dot)
    style.legend(figure, [free, Line2D([], [], label="Others known", mfc="white", **dot)])
    return figure


@styled
def plot_profiles(results: ResultsSources, scenario: str | None = None) -> Figure:
    """Each profile's total and its parts: by table of data, or by group if there is one table."""
    own = _Own(results, scenario)
    table = own.table("profiles")
    is_data = table["group"].fillna("") != ""
    by_group = table["source"][is_data].nunique() == 1
    table = table.assign(line=table["source"].mask(is_data & by_group, table["group"]))
    looks: dict[str, dict[str, Any]] = {
        line: {"color": GROUP_COLOURS[line] if by_group else _SOURCE_COLOURS[n % 6]}
        for n, line in enumerate(table["line"][is_data].unique())
    }
    looks |= {line: {"color": GREY, "linestyle": ":"} for line in table["line"][~is_data].unique()}
    total: dict[str, Any] = {"color": "#b9c0c9", "linewidth": 4, "marker": "o", "markersize": 5.5}
    is_likelihood = own.objective == "posterior"
    names = table["name"].unique()[:MOST_PANELS]
    figure, panels = new_panels(len(names), height=1.9)
    for panel, name in zip(panels, names, strict=True):
        profile = table[table["name"] == name]
        points = profile.drop_duplicates("step")
        sound, failed = points[points["converged"]], points[~points["converged"]]
        panel.plot(sound["value"], sound["total_change"], **total)
        panel.plot(failed["value"], failed["total_change"], **_FAILED)
        parts = profile[profile["converged"]].groupby(["line", "value"])["change"].sum()
        for line, part in parts.groupby("line"):
            panel.plot(part.index.get_level_values("value"), part, **looks[str(line)])
        if is_likelihood:
            panel.axhline(1.92, color=GREY, linewidth=0.6, linestyle="--")
        # A flat profile should look flat, and one that meets a limit should not flatten the rest.
        top = max(10 * abs(sound["total_change"]).median(), 10 if is_likelihood else 1)
        low, high = panel.get_ylim()
        if high > top:
            low, high = min(0, parts.min()) - 0.05 * top, top
        panel.set_ylim(min(low, -0.002), max(high, 0.02))
        values = points["value"].to_numpy()
        panel.set(xscale="log" if values.min() > 0 else "linear", xlabel=own.parameter(name))
        panel.set_xticks(values[[0, len(values) // 2, -1]])
        panel.xaxis.set_major_formatter(FuncFormatter(_plain_numbers))
        panel.xaxis.set_minor_locator(NullLocator())
    figure.supylabel("Change in " + _MEASURES[own.objective].replace("Minus", "minus"))
    handles = [Line2D([], [], label=short(line), **look) for line, look in looks.items()]
    if not table["converged"].all():
        handles.append(Line2D([], [], label="Did not converge", **_FAILED))
    style.legend(figure, [Line2D([], [], label="Total", **total), *handles])
    return figure


@styled
def plot_retrospective(
    results: ResultsSources, scenario: str | None = None, stocks: int = 9
) -> Figure:
    """The peels of the `stocks` with the largest Mohn's rho, over the fit to all years."""
    own = _Own(results, scenario)
    table, rho = own.table("retrospective"), own.table("mohn_rho").dropna(subset="area")
    rho = rho.sort_values("rho", key=abs, ascending=False).head(stocks)
    peels = table[(table["peel"] > 0) & table["converged"]]
    ends = peels["last_year"].unique()
    shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(ends)))
    colours = dict(zip(ends, shades, strict=True))
    figure, panels = new_panels(len(rho), height=1.7)
    for panel, row in zip(panels, rho.itertuples(), strict=True):
        stock = table[(table["group"] == row.group) & (table["area"] == row.area)]
        full = stock[stock["peel"] == 0]
        panel.plot(full["year"], full["abundance"], color=PALE, linewidth=4)
        shown = stock.query("peel > 0 and converged and observed and year <= last_year")
        for end, peel in shown.groupby("last_year"):
            look = {"color": colours[end], "linewidth": 0.9, "marker": "o", "markevery": [-1]}
            panel.plot(peel["year"], peel["abundance"], **look)
        panel.set_title(f"{own.stock(row.group, row.area)}: rho {row.rho:+.2f}")
        panel.set_ylim(bottom=0)
        panel.yaxis.set_major_formatter(FuncFormatter(_plain_numbers))
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    figure.supylabel("Adults")
    figure.supxlabel("Year")
    handles = [Line2D([], [], color=c, marker="o", label=f"To {end}") for end, c in colours.items()]
    full_fit = Line2D([], [], color=PALE, linewidth=4, label="All years")
    style.legend(figure, [full_fit, *handles[:: 1 + len(handles) // 12]])
    return figure


@styled
def plot_hindcast(results: ResultsSources, scenario: str | None = None) -> Figure:
    """The change that each peel forecast for a held-out observation, against the change seen."""
    own = _Own(results, scenario)
    table, skill = own.table("hindcast"), own.table("hindcast_skill").query("horizon == 'all'")
    skill = skill.head(MOST_PANELS)
    figure, panels = new_panels(
        len(skill), height=2.3, width=min(style.WIDTH, 1 + 2.6 * len(skill))
    )
    for panel, row in zip(panels, skill.itertuples(), strict=True):
        rows = table[table["converged"] & (table["source"] == row.source)]
        rows = rows[rows["group"] == row.group]
        seen, forecast = rows["observed"] / rows["naive"], rows["forecast"] / rows["naive"]
        widest = 1.2 * np.exp(abs(np.log([*seen, *forecast])).max())
        span = (1 / widest, widest)
        panel.plot(span, span, color=GREY, linewidth=0.7)
        panel.axhline(1, color=GREY, linewidth=0.7, linestyle="--")
        dots: dict[str, Any] = {
            "s": 10,
            "alpha": 0.6,
            "linewidths": 0,
            "rasterized": len(rows) > 500,
        }
        panel.scatter(seen, forecast, color=GROUP_COLOURS[row.group], **dots)
        panel.set(xscale="log", yscale="log", xlim=span, ylim=span)
        tick = float(f"{widest**0.7:.2g}")
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_ticks([1 / tick, 1, tick], [f"÷{tick:g}", "1", f"×{tick:g}"])
            axis.set_minor_locator(NullLocator())
        panel.set_title(f"{row.group.capitalize()}: MASE {row.mase:.2f}\n{short(row.source)}")
    figure.supxlabel("Observed change from the last value kept")
    figure.supylabel("Forecast change")
    line: dict[str, Any] = {"color": GREY, "linewidth": 0.7}
    perfect = Line2D([], [], label="Perfect", **line)
    style.legend(figure, [perfect, Line2D([], [], label="No change", linestyle="--", **line)])
    return figure


@styled
def plot_self_test(results: ResultsSources, scenario: str | None = None) -> Figure:
    """Each replicate's estimates over the truth: parameters, and abundances in the last year."""
    own = _Own(results, scenario)
    estimates = own.table("self_test").query("converged")
    bias = own.table("self_test_bias").query("scale == 'log'")
    is_abundance = bias["name"].str.startswith("abundance.")
    halves = [
        half.nlargest(MOST_ROWS, "spread").sort_index()
        for half in (bias[~is_abundance], bias[is_abundance])
    ]
    figure, panels = new_panels(2, height=0.7 + 0.125 * max(map(len, halves)))
    titles = ("Parameters", "Abundance in the last year")
    for panel, half, title in zip(panels, halves, titles, strict=True):
        rows = dict(zip(half["name"], range(len(half)), strict=True))
        shown = estimates[estimates["name"].isin(list(rows))]
        edge = float(np.clip(1.1 * abs(shown["error"]).max(), np.log(1.25), np.log(20)))
        dots: dict[str, Any] = {
            "s": 6,
            "alpha": 0.45,
            "linewidths": 0,
            "rasterized": len(shown) > 2000,
        }
        colours = [_colour(name) for name in shown["name"]]
        panel.scatter(shown["error"].clip(-edge, edge), shown["name"].map(rows), c=colours, **dots)
        means = shown.groupby("name")["error"].mean().reindex(half["name"]).clip(-edge, edge)
        marks = np.where(half["biased"], _ALERT, INK)
        panel.scatter(means, range(len(half)), marker="|", s=45, c=marks, zorder=3)
        panel.axvline(0, color=GREY, linewidth=0.7)
        tick = max(factor for factor in (1.2, 1.5, 2, 3, 5, 10) if np.log(factor) < edge)
        panel.set_xticks(np.log([1 / tick, 1, tick]), [f"÷{tick:g}", "1", f"×{tick:g}"])
        panel.set(xlim=(-1.04 * edge, 1.04 * edge), xlabel="Estimate over truth", title=title)
        _label_rows(panel, [own.parameter(name).removeprefix("abundance, ") for name in rows])
    mark: dict[str, Any] = {"marker": "|", "markersize": 7, "markeredgewidth": 1.4, "linestyle": ""}
    handles = [
        Line2D([], [], color=GREY, marker=".", linestyle="", label="A replicate"),
        Line2D([], [], color=INK, label="Geometric mean", **mark),
        Line2D([], [], color=_ALERT, label="Mean, clearly biased", **mark),
    ]
    style.legend(figure, handles)
    return figure
