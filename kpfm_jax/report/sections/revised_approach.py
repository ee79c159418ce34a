"""CCAMLR's revised approach: the harvest rate, the overlap shares, and plans side by side."""

import pandas as pd

from kpfm_jax.files.results.opening import Results
from kpfm_jax.management.settings import LIMITS_2022
from kpfm_jax.report.blocks import Block, Bullets, Note, PageTable, Paragraph, Picture, Section
from kpfm_jax.report.caveats import model_notes, run_title
from kpfm_jax.report.figures.revised_approach import plot_harvest_rate, plot_overlap, plot_plans
from kpfm_jax.report.plain_names import stock_names
from kpfm_jax.report.revised_approach import (
    agreement_in_words,
    harvest_rate_in_words,
    overlap_in_words,
    plans_compared,
    plans_title,
)
from kpfm_jax.report.tables import optional, record_behind, required, within


def harvest_rate_section(results: Results) -> Section | None:
    """What `harvest-rate` saved, if it ran."""
    if (rates := optional(results, "harvest_rate")) is None:
        return None
    titles = {"rule": "Rule", "limit": "Its limit", "gamma": "Gamma", "se": "Monte Carlo error"}
    formats = {"Its limit": ".0%", "Gamma": ".4f", "Monte Carlo error": ".4f"}
    cautions = [
        "This is the Grym: one closed krill stock, with no space and no predators. It says nothing "
        "of where the catch may be taken.",
        "Its default parameters are for Subarea 48.1 alone, from the draft report of WG-FSA-2022.",
        "The Monte Carlo error is that of the trials. Other parameters can move the rate far more.",
    ]
    blocks: list[Block] = [
        Paragraph(harvest_rate_in_words(rates)),
        Picture("harvest_rate", plot_harvest_rate(results), "The two rules. The lower rate holds."),
        PageTable(rates[list(titles)].rename(columns=titles), "Each rule's largest rate.", formats),
        Bullets(cautions),
    ]
    return Section("harvest-rate", "The harvest rate", blocks)


def overlap_section(results: Results) -> Section | None:
    """What `overlap` saved, if it ran."""
    if optional(results, "overlap") is None:
        return None
    regional = required(results, "regional_overlap")
    cautions = ["The analysis has no krill movement, and no feedback from the catch."]
    caption = "Your own cells."
    if "scenario" in regional:
        caption = f"{run_title(results, regional['scenario'].iloc[0])}, in its last year."
        cautions.append(
            "These cells are a model's SSMUs, with its krill and its predators' demand. Their "
            "index cannot be compared with CCAMLR's, which also counts juvenile krill."
        )
    if "desirable" in regional["shares"].array:
        cautions.append(
            "Desirability favours large units, and periods in which nothing was caught. CCAMLR's "
            "advice of 2022 used the baseline shares."
        )
    caption += " A cell's share goes by its krill, times one less its index."
    blocks: list[Block] = [
        *model_notes(results, "overlap"),
        Paragraph(overlap_in_words(regional)),
        Picture("overlap", plot_overlap(results), caption),
        Bullets(cautions),
    ]
    return Section("overlap", "Shares by spatial overlap", blocks)


def plans_section(results: Results) -> Section | None:
    """Every plan's catch, overlap index and risks, if there are several."""
    if optional(results, "plans") is None or len(rows := plans_compared(results)) < 2:
        return None
    name, stock_name = rows["scenario"].iloc[0], stock_names(optional(results, "areas"))
    under = plans_title(results, name)
    frame = pd.DataFrame(
        {
            "Plan": rows["option"],
            "Catch (t a year)": rows["catch_t"],
            "Overlap index": rows["overlap_index"],
            "Stocks depleted, on average": rows["stocks_depleted"],
            "Most at risk": [
                stock_name(row["group"], row["area"], row.get("species")) if row["group"] else None
                for _, row in rows.iterrows()
            ],
            "Its risk": rows["health_risk"],
            "Krill risk": rows["productivity_risk"],
            "Limit not taken": rows["services_risk"],
        }
    )
    formats = dict.fromkeys(frame.columns[-3:], ".1%") | dict.fromkeys(frame.columns[2:4], ".2f")
    caption = (
        f"{under}. Each plan is at its own limit, or at the one nearest 620,000 t. The overlap "
        "index scores where and when a plan fishes, and not how much it takes. Poor recruitment "
        "gives krill a risk even with no fishing: risk.csv has that as unfished_risk."
    )
    blocks: list[Block] = [
        *[Paragraph(text) for text in [agreement_in_words(rows)] if text],
        Picture("plans", plot_plans(results), f"{under}, from the lowest overlap index."),
        PageTable(frame, caption, formats | {"Catch (t a year)": ",.0f"}),
    ]
    settings = within(record_behind(results, "plans")["settings"])
    if any(table.get("option") == LIMITS_2022 for table in settings):
        text = "The 2022 limits are from a draft report, and never became a conservation measure."
        blocks.append(Note(text))
    return Section("plans", "The plans side by side", blocks)
