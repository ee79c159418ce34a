"""Each unknown's prior beside its posterior."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from kpfm_jax.files.results.opening import ResultsSources, open_results
from kpfm_jax.report import style
from kpfm_jax.report.caveats import posterior_title
from kpfm_jax.report.layout import add_panel, blank_figure, log_axis
from kpfm_jax.report.plain_names import area_names
from kpfm_jax.report.tables import of_scenario, optional, required
from kpfm_jax.report.words import short

MEANINGS = {
    "mu": "Krill movement, mu (0 none, 1 full)",
    "phi": "Breeding sensitivity, phi (no unit)",
    "rpeak": "Peak recruitment, Rpeak (animals)",
    "speak": "Adults at that peak, Speak (animals)",
    "jphi": "Sensitivity of young, Jphi (no unit)",
    "jphi_mean": "Centre of the stocks' log Jphi",
    "jphi_sd": "Spread of the stocks' log Jphi",
}
PRIOR = "#c9ced6"
ROW, AROUND = 0.135, 0.56  # inches for each unknown, and for a panel's title and axis


@style.styled
def plot_prior_and_posterior(results: ResultsSources, scenario: str | None = None) -> Figure:
    """The median and 90% interval of each unknown, before and after seeing the data."""
    results = open_results(results)
    name, summary = of_scenario(required(results, "posterior_summary"), scenario)
    summary = with_owners(summary, optional(results, "areas"))
    # Each parameter's panel goes in whichever of two columns is shorter so far.
    depths, placed = [0.5, 0.5], []
    each = sorted(summary.groupby("parameter", sort=False), key=lambda item: len(item[1]) > 1)
    for parameter, rows in each:
        column = int(depths[1] < depths[0] - 1e-9)
        placed.append((str(parameter), rows, column, depths[column] + 0.24))
        depths[column] += AROUND + ROW * (len(rows) + 0.5)
    figure = blank_figure(max(depths))
    for parameter, rows, column, top in placed:
        panel = add_panel(figure, 1.15 + 3.52 * column, top, 2.25, ROW * (len(rows) + 0.5))
        _intervals(panel, rows)
        panel.set_title(MEANINGS.get(parameter, parameter), size=8)
    title = posterior_title(results, name)
    figure.text(0.01, 1 - 0.44 / max(depths), title, weight="bold", size=8.5)
    handles = [
        Line2D(
            [], [], color=PRIOR, linewidth=6, solid_capstyle="butt", label="Prior, 90% interval"
        ),
        Line2D([], [], color=style.INK, marker="o", ms=3, label="Posterior median, 90% interval"),
    ]
    style.legend(figure, handles)
    return figure


def with_owners(table: pd.DataFrame, areas: pd.DataFrame | None) -> pd.DataFrame:
    """Add each unknown's `parameter`, `group` and `owner`, from a name such as rpeak.seals.3."""
    area_name, parts = area_names(areas), []
    for name in table["name"]:
        parameter, *rest = name.split(".")
        words = [area_name(part) if part.isdigit() else part.capitalize() for part in rest]
        parts.append((parameter, rest[0] if rest else "", ", ".join(words)))
    columns = pd.DataFrame(parts, table.index, ["parameter", "group", "owner"])
    return table.assign(**columns)


def _intervals(panel: Axes, rows: pd.DataFrame) -> None:
    place = np.arange(len(rows))
    colours = [style.GROUP_COLOURS.get(group, style.INK) for group in rows["group"]]
    panel.hlines(place, rows["prior_low"], rows["prior_high"], color=PRIOR, linewidth=6)
    panel.hlines(place, rows["low"], rows["high"], colors=colours, linewidth=1.3)
    panel.scatter(rows["median"], place, s=10, c=colours, zorder=3, linewidths=0)
    ends = rows[["low", "high", "prior_low", "prior_high"]]
    if ends.min(axis=None) > 0 and ends.max(axis=None) > 30 * ends.min(axis=None):
        log_axis(panel, "x")
    else:
        panel.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    panel.set_yticks(place, [short(owner, 20) for owner in rows["owner"]], size=6.5)
    panel.set_ylim(len(rows) - 0.25, -0.75)
    panel.tick_params(axis="y", length=0)
    panel.spines["left"].set_visible(False)
    panel.grid(axis="x")
