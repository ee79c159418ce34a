"""What `kpfm data` fetched, if it lies in or beside a results folder."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from kpfm_jax.core.errors import InputError
from kpfm_jax.files.outlines import OUTLINES_FILE, Outlines, load_outlines
from kpfm_jax.files.results.opening import Results, open_results
from kpfm_jax.report.caveats import edited_table_notes
from kpfm_jax.report.plain_names import SSMUS


class AtHand(NamedTuple):
    """Public data for the page, with their credits."""

    outlines: Outlines | None = None
    counts: pd.DataFrame | None = None
    counts_credit: str = ""
    trouble: str = ""


def data_folder_near(folder: Path, ssmus: dict[int, str]) -> Path | None:
    """The folder with the outlines of CCAMLR's SSMUs, if these are they."""
    places = [folder, *sorted(folder.glob("*/")), folder.resolve().parent / "data"]
    found = [one for one in places if (one / OUTLINES_FILE).is_file()]
    return found[0] if found and set(ssmus.values()) == set(SSMUS) else None


def public_data(folder: Path, ssmus: dict[int, str]) -> AtHand:
    """The data, which are only for results with CCAMLR's own SSMUs."""
    if (found := data_folder_near(folder, ssmus)) is None:
        return AtHand()
    try:
        outlines = load_outlines(found / OUTLINES_FILE, ssmus)
        data = open_results(found) if (found / "manifest.json").is_file() else Results()
    except InputError as error:
        return AtHand(
            trouble=f"The public data are not shown. {error}".replace(str(found), found.name)
        )
    tables, trouble = data.tables, " ".join(note.text for note in edited_table_notes(data))
    if not {"counts", "credits"} <= tables.keys():
        return AtHand(outlines, trouble=trouble)
    counts = pd.concat([tables["counts"], tables.get("south_georgia_counts")]).fillna(
        {"species": ""}
    )
    credits = tables["credits"][tables["credits"]["file"].str.contains("penguin|pup|seabird")]
    each = (f"{row.credit} ({row.terms})" for row in credits.itertuples())
    return AtHand(outlines, counts.reset_index(drop=True), f"Counts: {'; '.join(each)}.", trouble)
