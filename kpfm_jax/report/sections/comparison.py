"""Risks under the point estimates beside those under a posterior, and where they disagree."""

import pandas as pd

from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.blocks import Block, PageTable, Paragraph, Picture, Section
from kpfm_jax.report.catch_levels import rows_at
from kpfm_jax.report.figures.stocks import plot_risk_comparison
from kpfm_jax.report.ranking import MATERIAL_DIFFERENCE, compared
from kpfm_jax.report.risks import Basis, Risks, has_risks
from kpfm_jax.report.words import counted, percent, quoted, span, tonnes, with_range

MOST_ROWS = 12


def section(results: Results) -> Section | None:
    """One comparison for each posterior."""
    if not has_risks(results):
        return None
    risks = Risks(results)
    blocks: list[Block] = []
    for posterior in risks.posteriors if risks.points else []:
        blocks += _comparison(results, risks, posterior)
    return (
        Section("comparison", "Point estimates against the posterior", blocks) if blocks else None
    )


def _comparison(results: Results, risks: Risks, posterior: Basis) -> list[Block]:
    point = risks.counterpart(posterior)
    if unequal := [x for x in risks.key_levels if not risks.is_one_tonnage([point, posterior], x)]:
        first, second = (span(risks.limits_t([b], unequal[0]), tonnes) for b in (point, posterior))
        text = (
            f"They are not compared, since they were run at different catches: {unequal[0].words} "
            f"is {first} a year under {point.words}, and {second} under {posterior.words}. Give "
            "limits with `--tonnes`."
        )
        return [Paragraph(text)]
    both = compared(point.rows, posterior.rows)
    each = [rows_at(both, level).assign(level=level.words) for level in risks.key_levels]
    key = pd.concat(each, ignore_index=True)
    if not (key["metric"] == "health").any():
        return []
    differing = key[key["disagree"]].sort_values("difference", key=abs, ascending=False)
    blocks: list[Block] = [
        *risks.notes([point, posterior]),
        Paragraph(
            f"Under {point.words}, each parameter has one value in a scenario. Under "
            f"{posterior.words}, each trial draws its own from all that fit the data. The two are "
            f"said to disagree on a risk if they differ by over {100 * MATERIAL_DIFFERENCE:.0f} "
            "percentage points and by over two standard errors."
        ),
        *(
            Paragraph(_summary(risks, rows), f"At {rows['level'].iloc[0]}.")
            for rows in each
            if len(rows)
        ),
        Picture(
            f"point_against_{posterior.name}",
            plot_risk_comparison(results, posterior.name),
            "Each mark is one stock under one option. Above the diagonal, the posterior gives the "
            "higher risk. Bars are the 90% interval that uncertain parameters put on it.",
        ),
    ]
    if len(differing):
        blocks.append(_table(risks, differing.head(MOST_ROWS), len(differing)))
    return blocks


def _summary(risks: Risks, rows: pd.DataFrame) -> str:
    differing = rows[rows["disagree"]]
    if differing.empty:
        return f"They disagree on none of the {counted(len(rows), 'risk')}."
    largest = differing.loc[differing["difference"].abs().idxmax()]
    higher = int((differing["difference"] > 0).sum())
    whose = largest["group"]
    whose += "" if pd.isna(largest["area"]) else f" at {risks.area_name(largest['area'])}"
    return (
        f"They disagree on {len(differing)} of the {counted(len(rows), 'risk')}: the posterior is "
        f"higher for {higher} and lower for {len(differing) - higher}. The widest gap is in the "
        f"{largest['metric']} risk of {whose} under {quoted(largest['option'])}: "
        f"{_point_risk(largest)} by the point estimates, and "
        f"{percent(largest['risk_posterior'])} by the posterior."
    )


def _point_risk(row: pd.Series) -> str:
    return with_range(row["risk"], [row[end] for end in ("lowest", "highest") if end in row])


def _table(risks: Risks, rows: pd.DataFrame, count: int) -> PageTable:
    frame = pd.DataFrame(
        {
            "Limit": "At " + rows["level"],
            "Stock": [risks.stock_name(row.group, row.area) for row in rows.itertuples()],
            "Option": rows["option"],
            "Risk": rows["metric"],
            "Point estimates": [_point_risk(row) for _, row in rows.iterrows()],
            "Posterior": rows["risk_posterior"],
            "Its 5th percentile": rows["low"],
            "Its 95th percentile": rows["high"],
        }
    )
    caption = "Where they disagree."
    if count > len(rows):
        caption = f"The {len(rows)} widest of the {count} disagreements. risk.csv has every risk."
    return PageTable(frame, caption, dict.fromkeys(frame.columns[5:], ".0%"), grouped_by="Limit")
