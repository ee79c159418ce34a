"""A state-space fit: the paths of stocks and krill, and what its risk rests on."""

import math
from itertools import chain

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from kpfm_jax.core.errors import InputError
from kpfm_jax.files.results.opening import ResultsSources, open_results
from kpfm_jax.models.places import stock_words
from kpfm_jax.report import style
from kpfm_jax.report.answer import answers_at, todays_headline
from kpfm_jax.report.caveats import flagged, posterior_title
from kpfm_jax.report.hypotheses import headline_answers
from kpfm_jax.report.layout import abundance_axis, grid, percent_axis, wrapped, year_axis
from kpfm_jax.report.plain_names import stock_names
from kpfm_jax.report.tables import optional, required
from kpfm_jax.report.words import capitalised, short

SPECIES_COLOURS = {"adelie": "#0072B2", "chinstrap": "#882255", "gentoo": "#009E73"}
LINEAR_BELOW = 0.01  # of mu, so that 0 has a place on a logarithmic axis


@style.styled
def plot_risk_by_movement(results: ResultsSources) -> Figure:
    """The highest health risk of each option, if krill movement were known."""
    headline = todays_headline(results)
    by_movement = None if headline is None else headline.by_movement
    if headline is None or by_movement is None or by_movement.held.empty:
        raise InputError(
            "These results have no runs with mu held. `kpfm risk present` makes them; for a fit of "
            "your own, see `update --against-mu`."
        )
    risks, basis = headline.risks, headline.basis
    nearest = sorted(headline.detailed_levels, key=lambda x: abs(x.value - headline.level.value))
    levels = sorted(nearest[:2])
    looks = style.option_styles(basis.rows["option"])
    band = Patch(color=style.PALE, label="Where the fit puts mu (90%)")
    titles = {x.option: x.plan_title for level in levels for x in answers_at(risks, basis, level)}
    handles = [*style.option_handles(looks, drawn=titles, titles=titles), band]
    figure, (panels,) = grid(
        [len(levels)],
        2.2,
        "Krill movement, mu (0: none; 1: drifting with the currents)",
        "Chance of depletion (%)",
        row_titles=[basis.title] if risks.changes.names or headline.by_hypothesis else (),
        gap=0.25,
        legend_lines=math.ceil(len(handles) / style.legend_columns(handles)),
    )
    for panel, level in zip(panels, levels, strict=True):
        for answer in answers_at(risks, basis, level):
            if answer.by_movement is not None:
                held, look = answer.by_movement.held, looks[answer.option]
                panel.plot(held["mu_median"], 100 * held["risk"], clip_on=False, **look)
        panel.axvspan(*by_movement.mu_interval, color=style.PALE, lw=0, zorder=0)
        panel.set_xscale("symlog", linthresh=LINEAR_BELOW, linscale=0.5)
        panel.set_xticks([0, 0.01, 0.03, 0.1, 0.3, 1], ["0", "0.01", "0.03", "0.1", "0.3", "1"])
        panel.set_xticks([], minor=True)
        panel.set(
            xlim=(-0.001, 1.15), title=flagged(f"Stock most at risk, {level.amount}", basis.flaw)
        )
        percent_axis(panel, 100, labelled=panel is panels[0])
    style.legend(figure, handles)
    return figure


@style.styled
def plot_risk_by_hypothesis(results: ResultsSources) -> Figure:
    """The highest health risk under each hypothesis, as the fleet fishes and all in 48.1."""
    headline = todays_headline(results)
    if headline is None or not headline.by_hypothesis:
        raise InputError("These results have one hypothesis or none. `kpfm risk present` has four.")
    answers, count = headline_answers(headline), len(headline.by_hypothesis)
    title = headline.risks.changes.in_title(f"Stock most at risk, {headline.level.amount}")
    figure, (panels,) = grid(
        [len(answers)],
        0.5 + 0.3 * count,
        "Chance of depletion (%)",
        "",
        row_titles=[title],
        gap=0.25,
        legend_lines=0,
        left=1.4,
    )
    highest = max(one.most_at_risk.high for x in answers for one in x.by_hypothesis)
    for panel, answer in zip(panels, answers, strict=True):
        for row, one in enumerate(answer.by_hypothesis):
            worst = one.most_at_risk
            panel.plot([100 * worst.low, 100 * worst.high], [row, row], color=style.GREY)
            panel.plot(100 * worst.risk, row, "o", color="black", clip_on=False)
        bases = [one.basis for one in answer.by_hypothesis]
        names = [f"{short(x.hypothesis, 18)}\n{x.flaw}".strip() for x in bases]
        panel.set_yticks(range(len(names)), names if panel is panels[0] else [""] * len(names))
        panel.set(ylim=(count - 0.5, -0.5), xlim=(0, max(105 * highest, 5)))
        panel.set_title(short(answer.plan_title.partition(",")[0], 40))
    return figure


@style.styled
def plot_risk_by_depletion(results: ResultsSources) -> Figure:
    """The highest health risk of each option, if local depletion were known."""
    headline = todays_headline(results)
    if headline is None or headline.by_depletion is None:
        raise InputError("These results have no local depletion. `kpfm risk present` has it.")
    looks = style.option_styles(headline.basis.rows["option"])
    answers = answers_at(headline.risks, headline.basis, headline.level)
    titles = {answer.option: answer.plan_title for answer in answers}
    handles = style.option_handles(looks, drawn=titles, titles=titles)
    title = headline.risks.changes.in_title(f"Stock most at risk, {headline.level.amount}")
    figure, ((panel,),) = grid(
        [1],
        2.2,
        "Local depletion, c",
        "Chance of depletion (%)",
        row_titles=[title],
        legend_lines=math.ceil(len(handles) / style.legend_columns(handles)),
    )
    for answer in answers:
        if (held := answer.by_depletion) is not None:
            look = looks[answer.option]
            panel.plot(held["local_depletion"], 100 * held["risk"], clip_on=False, **look)
    panel.set_xlim(0, None)
    percent_axis(panel, 100, labelled=True)
    style.legend(figure, handles)
    return figure


@style.styled
def plot_stock_histories(results: ResultsSources) -> Figure:
    """The path of each stock but fish, with its 90% interval: a panel for each group and SSMU."""
    results = open_results(results)
    paths, name = (
        required(results, "present_history"),
        stock_names(optional(results, "areas")),
    )
    shown = paths[(paths["group"] != "fish") | paths["has_counts"]]
    homes = list((shown if len(shown) else paths).groupby(["group", "area"], sort=False))
    counts = wrapped(len(homes), 4)
    titles = [posterior_title(results, paths["scenario"].iloc[0])] + [""] * (len(counts) - 1)
    figure, rows = grid(counts, 1.05, "Year", "Adults", row_titles=titles, gap=0.45, legend_lines=2)
    handles = {}
    for panel, ((group, area), home) in zip(chain(*rows), homes, strict=True):
        for species, own in home.groupby("species"):
            colour = SPECIES_COLOURS.get(str(species), style.GREY)
            line = "-" if own["has_counts"].iloc[0] else "--"
            panel.fill_between(own["year"], own["low"], own["high"], color=colour, alpha=0.18, lw=0)
            panel.plot(own["year"], own["median"], color=colour, linestyle=line, linewidth=1.1)
            if species:
                label = capitalised(stock_words(str(group), species))
                handles[label] = Line2D([], [], color=colour, label=label)
        panel.set_title(name(group, area))
        abundance_axis(panel, home["low"].min(), home["high"].max())
        year_axis(panel, home["year"].min(), home["year"].max())
    others = [
        Line2D([], [], color=style.GREY, label="Whole group, counted"),
        Line2D([], [], color=style.GREY, linestyle="--", label="No counts"),
    ]
    style.legend(figure, [*(handles[label] for label in sorted(handles)), *others], 3)
    return figure


@style.styled
def plot_krill_history(results: ResultsSources) -> Figure:
    """Krill in all SSMUs at the end of each year's first step, with its 90% interval."""
    results = open_results(results)
    krill, colour = required(results, "present_krill"), style.GROUP_COLOURS["krill"]
    title = posterior_title(results, krill["scenario"].iloc[0])
    figure, ((panel,),) = grid(
        [1], 1.8, "Year", "Krill (million t)", row_titles=[title], legend_lines=0
    )
    low, median, high = np.array(krill[["low", "median", "high"]]).T / 1e6
    panel.fill_between(krill["year"], low, high, color=colour, alpha=0.2, lw=0)
    panel.plot(krill["year"], median, color=colour)
    panel.set_ylim(0, None)
    year_axis(panel, krill["year"].min(), krill["year"].max())
    return figure
