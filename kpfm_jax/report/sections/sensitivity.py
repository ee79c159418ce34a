"""Which inputs the risks depend on, by each method that the results hold."""

import pandas as pd

from kpfm_jax.core.notices import listed
from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.blocks import Block, Heading, PageTable, Paragraph, Picture, Section
from kpfm_jax.report.changes import changes_behind
from kpfm_jax.report.figures import sensitivity as figures
from kpfm_jax.report.figures.sensitivity import POINTS, in_one_cell, output_name
from kpfm_jax.report.plain_names import stock_names
from kpfm_jax.report.words import counted, number, percent, quoted

_ABOUT = (
    "How the risks change when an input changes, after Hill & Matthews (2013). Every run uses the "
    "same random numbers. Unless the settings say otherwise, each balances the krill and is "
    "conditioned again, so an input that the fit can make up for matters little. Health and "
    "resilience are averaged over each group's stocks."
)
_WHEELS = (
    "A sector is filled in proportion to the size of its response, and a white line marks a "
    "negative one. A row shares one scale. Below each wheel is its largest response."
)
_SYMBOLS = (
    "phi: how breeding follows food. Rpeak, Speak: peak recruitment, and the abundance that gives "
    "it. Jphi: how survival of young follows food. M: adult mortality. k, Qmax: half-saturation "
    "density and maximum intake. a, b, theta: krill recruitment's maximum, half point and "
    "response to the environment. w: krill weight. d: boundary krill. mu: krill movement."
)


def section(results: Results) -> Section | None:
    """The section, if the results hold a sensitivity analysis."""
    blocks: list[Block] = []
    if results.table("sensitivity") is not None:
        blocks += _local(results)
    if results.table("elasticities") is not None:
        blocks += _gradient(results)
    for method in ("morris", "sobol"):
        if results.table(method) is not None:
            blocks += _global(results, method)
    if not blocks:
        return None
    tables = ("sensitivity", "elasticities", "morris", "sobol")
    notes = [note for table in tables for note in changes_behind(results, table).notes]
    about = [Paragraph(_ABOUT), Paragraph(_SYMBOLS)]
    return Section("sensitivity", "Sensitivity", [*dict.fromkeys(notes), *about, *blocks])


def _where(row: pd.Series) -> str:
    output = output_name(row["output"]).lower().replace(", ", " of ")
    return f"{output} under {quoted(row['option'])} at scale {row['scale']:g}"


def _basis(results: Results, method: str) -> str:
    base = results.tables[f"{method}_base"].iloc[0]
    return f"Scenario {base['scenario']}, with {counted(base['trials'], 'trial')} a run."


def _local(results: Results) -> list[Block]:
    table = results.tables["sensitivity"].dropna(subset="response")
    blocks: list[Block] = [Heading("One parameter at a time")]
    if table.empty:
        return [*blocks, Paragraph("Every run failed, so there are no responses.")]
    top = table.loc[abs(table["response"]).idxmax()]
    finding = (
        f"{_basis(results, 'local')} A response is half the change in a risk between a small fall "
        f"and a small rise in a parameter. Of {counted(len(table), 'response')}, "
        f"{percent((table['response'] == 0).mean())} are zero and "
        f"{percent((abs(table['response']) > 0.01).mean())} exceed one percentage point."
    )
    if top["response"]:
        finding += (
            f" The largest is {POINTS * top['response']:+.2g} points, to {top['parameter']}, "
            f"in {_where(top)}."
        )
    caption = "Parameters ranked by the size of the response, with two standard errors."
    blocks += [Paragraph(finding), Picture("responses", figures.plot_responses(results), caption)]
    for metric in ("health", "resilience", "services"):
        caption = f"Responses of {metric}. {_WHEELS}"
        blocks.append(Picture(f"wheels-{metric}", figures.plot_wheels(results, metric), caption))
    counts = results.tables["response_counts"].rename(columns={"low": "From", "high": "To"})
    blocks.append(PageTable(counts, "How many responses fall in each range of risk.", folded=True))
    if (groups := results.table("sensitivity_by_group")) is not None:
        cell = f"under {quoted(groups['option'].iloc[0])} at scale {groups['scale'].iloc[0]:g}"
        for metric in ("health", "resilience"):
            caption = f"Responses of {metric} to one group's parameters, {cell}. {_WHEELS}"
            figure = figures.plot_wheels(results, metric, by_group=True)
            blocks.append(Picture(f"wheels-{metric}-by-group", figure, caption))
    if (sweeps := results.table("sweeps")) is not None:
        caption = (
            f"Risks across whole ranges, under {quoted(sweeps['option'].iloc[0])} at scale "
            f"{sweeps['scale'].iloc[0]:g}, with two standard errors. The misfit column of "
            "sweeps.csv says how well each point still fits the targets."
        )
        blocks.append(Picture("sweeps", figures.plot_sweeps(results), caption))
    return blocks + _stability(results) + _balance(results)


def _stability(results: Results) -> list[Block]:
    table = results.table("start_stability")
    if table is None:
        return []
    name = stock_names(results.table("areas"))
    stocks = [name(group, area) for group, area in zip(table["group"], table["area"], strict=True)]
    changes = table["largest_change"][table["starts"] == table["starts"].max()]
    outcome = (
        "Some of these fits did not converge."
        if changes.isna().any()
        else f"No estimate moves by more than {number(100 * changes.max())}%."
    )
    single = table["largest_change"][table["starts"] < table["starts"].max()].max()
    if pd.notna(single):
        outcome += f" From a single start, the largest move is {number(100 * single)}%."
    titles = {
        "starts": "Starts",
        "jphi_from_lower": "From lower",
        "jphi": "Jphi",
        "jphi_from_higher": "From higher",
        "largest_change": "Largest change",
    }
    frame = table.assign(Stock=stocks)[["Stock", *titles]].rename(columns=titles)
    formats = dict.fromkeys(frame.columns[2:5], ".4f") | {"Largest change": ".3%"}
    text = (
        "The whole fit is repeated with Jphi moved down and up, in the inputs and in every start. "
        f"{outcome} Hill & Matthews saw up to 182%."
    )
    return [
        Paragraph(text, "Is the fit stable?"),
        PageTable(frame, "Estimates of Jphi when its start moves.", formats, folded=True),
    ]


def _balance(results: Results) -> list[Block]:
    table = results.table("balance")
    if table is None:
        return []
    titles = {
        "name": "SSMU",
        "krill_alpha": "Recruitment (krill)",
        "change": "Change in the first year",
        "reason": "Why it cannot balance",
    }
    frame = table.assign(change=table["change"].where(~table["balanced"], 0))[list(titles)]
    formats = {"Change in the first year": "+.1%"}
    return [PageTable(frame.rename(columns=titles), "The krill balance.", formats, folded=True)]


def _gradient(results: Results) -> list[Block]:
    table, name = results.tables["elasticities"], figures.input_names(results)
    inputs = len(table) // len(results.tables["gradient_base"])
    text = (
        f"{_basis(results, 'gradient')} With each threshold smoothed, the risks are differentiated "
        f"by all {inputs:,} inputs that are not zero. The last year's environment and boundary "
        "krill stand out because every projection carries them on."
    )
    if (checks := results.table("elasticity_checks")) is not None:
        errors = abs(checks["relative_error"])
        text += f" Of {counted(len(checks), 'derivative')} checked by refitting, " + (
            f"{errors.isna().sum()} could not be refitted."
            if errors.isna().any()
            else f"the worst is out by {number(100 * errors.max())}%."
        )
    caption = (
        "The inputs with the largest responses, with two standard errors. A rise is in an input's "
        "size, so it takes a negative environment further below zero."
    )
    blocks: list[Block] = [
        Heading("Every input"),
        Paragraph(text),
        Picture("elasticities", figures.plot_elasticities(results), caption),
    ]
    ranked = results.tables["field_priorities"][:30]
    if ranked.empty:
        return blocks
    frame = pd.DataFrame(
        {
            "Quantity": [name(row) for row in ranked.itertuples()],
            "What it is": ranked["input"].map(figures.meaning_of),
            "Assumed CV": ranked["uncertainty"],
            "Share": ranked["share"],
            "Largest sd (points)": POINTS * ranked["largest_sd"],
            "In": [_where(row) for _, row in ranked.iterrows()],
        }
    )
    text = (
        "Each measurable quantity is given an uncertainty: a target's own range, or else a CV of "
        "20% unless the settings give another. The share is its part in the variance that they "
        "together give all the risks, to first order. It is only as good as those assumed CVs. "
        f"First come {listed(quoted(label) for label in frame['Quantity'][:3])}."
    )
    caption = "The inputs that most deserve new field data."
    return [
        *blocks,
        Paragraph(text, "What to measure."),
        Picture("field-priorities", figures.plot_field_priorities(results), caption),
        PageTable(frame, caption, {"Share": ".1%", "Assumed CV": ".0%"}, folded=True),
    ]


def _global(results: Results, method: str) -> list[Block]:
    table, runs = results.tables[method], results.tables[f"{method}_runs"].drop_duplicates("run")
    index = "total" if method == "sobol" else "mu_star"
    meaning = (
        "A parameter's first-order index is the share of an output's variance that it explains "
        "alone. Its total index adds its interactions with the others."
        if method == "sobol"
        else "A parameter's mu* is the mean size of its effect, scaled to its whole range. A large "
        "sigma means that the effect is curved, or depends on other parameters."
    )
    text = (
        f"{_basis(results, method)} All the parameters vary at once, over "
        f"{counted(len(runs), 'run')}, of which {runs['used'].sum():,} are used. {meaning}"
    )
    cell = in_one_cell(table, None, None).dropna(subset=index)
    if len(cell):
        leaders = cell[cell["output"].str.startswith("health") & (cell[index] > 0)]
        leaders = leaders.loc[leaders.groupby("output", sort=False)[index].idxmax()]
        firsts = [f"{r.parameter} for {r.output.partition('_')[2]}" for r in leaders.itertuples()]
        if firsts:
            text += f" For health, the largest index is that of {listed(firsts)}."
    ranges = table.drop_duplicates("parameter")[["parameter", "low", "high"]]
    caption = "Parameters ranked by index. Where the bars' 95% intervals overlap, order is unsure."
    return [
        Heading(f"{method.capitalize()} indices"),
        Paragraph(text),
        Picture(f"{method}-indices", figures.plot_indices(results, method), caption),
        PageTable(
            ranges.rename(columns=str.capitalize),
            "The ranges: values for mu, phi and a group's Jphi, and multiples for the rest.",
            folded=True,
        ),
    ]
