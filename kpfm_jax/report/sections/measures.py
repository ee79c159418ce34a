"""What each plan means for the fishery, and how it does on CCAMLR's two krill rules."""

import pandas as pd

from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.blocks import Block, PageTable, Paragraph, Section
from kpfm_jax.report.catch_levels import rows_at
from kpfm_jax.report.risks import Risks, has_risks
from kpfm_jax.report.tables import optional

# Each column's title and format.
COLUMNS = {
    "mean_catch_t": ("Mean catch (t/year)", ",.0f"),
    "catch_over_allocation": ("Allocation caught", ".0%"),
    "catch_cv": ("CV of catch", ".2f"),
    "yearly_change": ("Change from year to year", ".0%"),
    "share_closed": ("Fishing stopped by sparse krill", ".1%"),
    "displaced_t": ("Displaced by closures (t/year)", ",.0f"),
    "krill_depletion_risk": ("Krill depletion risk", ".1%"),
    "krill_escapement": ("Krill escapement", ".0%"),
}


def section(results: Results) -> Section | None:
    """The measures of the whole fishery, and of each subarea, at the key levels."""
    measures = optional(results, "measures")
    if measures is None or not has_risks(results):
        return None
    risks = Risks(results)
    measures, each = risks.levelled(measures), [*risks.scenarios, *risks.posteriors]
    if optional(results, "closures") is None:
        measures = measures.drop(columns="displaced_t", errors="ignore")
    measures["Under"] = measures["scenario"].map({basis.name: basis.title for basis in each})
    blocks: list[Block] = [
        *risks.notes(each),
        Paragraph(
            "CCAMLR's rules ask for a krill depletion risk of at most 10%, and an escapement of at "
            "least 75%. Escapement is the median of krill in the last fishing year, as a share of "
            f"krill {risks.changes.unfished}. measures.csv has every SSMU and catch limit."
        ),
    ]
    for level in risks.with_levels_of_partial_plans(risks.key_levels):
        rows = rows_at(measures, level)
        whole, subareas = (rows[rows["level"] == each] for each in ("whole", "subarea"))
        if len(whole):
            blocks.append(_table(whole, {}, f"The whole fishery at {level.words}."))
        if subareas["region"].nunique() > 1:
            caption = f"Each subarea at {level.words}."
            blocks.append(_table(subareas, {"region": "Subarea"}, caption))
    return Section("measures", "Fishery measures and krill rules", blocks)


def _table(rows: pd.DataFrame, places: dict[str, str], caption: str) -> PageTable:
    titles = {"Under": "Under", "option": "Option"} | places
    titles |= {column: title for column, (title, _) in COLUMNS.items() if column in rows}
    frame = rows[list(titles)].rename(columns=titles)
    return PageTable(frame, caption, dict(COLUMNS.values()), bool(places), grouped_by="Under")
