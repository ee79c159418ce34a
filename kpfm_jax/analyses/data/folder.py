"""A folder that `kpfm data` wrote, checked before it is fitted."""

from pathlib import Path
from typing import NamedTuple

from kpfm_jax.analyses.data.sources import KRILL, OLDER_MODEL
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import Kind, Notice, notify
from kpfm_jax.core.safe_files import on_disk
from kpfm_jax.files.tabular.text import read_bytes


class DataFiles(NamedTuple):
    """Its tables of observations."""

    counts: Path
    krill: Path
    catches: Path


def data_files(folder: Path) -> DataFiles:
    """The folder's tables, with a warning if they are not as `kpfm data` would write them now."""
    files = DataFiles(*(on_disk(folder / f"{name}.csv") for name in DataFiles._fields))
    for file in files:
        if not file.is_file():
            raise InputError(
                f"{folder} has no {file.name}. Name a folder that `kpfm data` wrote, or give "
                "single tables with --targets and --catches."
            )
    if _keeps_reanalyses(on_disk(folder / "data_rows.csv")):
        text = (
            f"{files.krill} was written by an earlier version, which took re-analyses of krill "
            "surveys for further surveys, and so made three series about 30% too low until 2008. "
            "Run `kpfm data` again, with --force to replace that folder."
        )
        notify(Notice(text, Kind.INPUT))
    return files


def _keeps_reanalyses(tally: Path) -> bool:
    """Whether the folder's account of the krill surveys lacks the reason for leaving those out."""
    text = read_bytes(tally).decode(errors="replace") if tally.is_file() else ""
    return KRILL.file in text and OLDER_MODEL not in text
