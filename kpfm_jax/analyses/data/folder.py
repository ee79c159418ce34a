"""A folder that `kpfm data` wrote, checked before it is fitted."""

from pathlib import Path
from typing import NamedTuple

from kpfm_jax.analyses.data.sources import KRILL, NOT_HAD, OLDER_MODEL, PARTS
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import Kind, Notice, listed, notify
from kpfm_jax.core.safe_files import on_disk
from kpfm_jax.files.tabular.text import read_bytes

NEEDED = ("counts", "krill", "catches")
FITTED = ("south_georgia_counts", "south_georgia_census", "krill_nets", "krill_recruits")


class DataFiles(NamedTuple):
    """Its tables, of which later ones take the place of earlier catches."""

    observations: list[Path]
    catches: list[Path]


def data_files(folder: Path, with_performance: bool = False) -> DataFiles:
    """The tables that a fit takes. A warning tells of any that are missing or out of date."""

    def file(name: str) -> Path:
        return on_disk(folder / f"{name}.csv")

    def found(*names: str) -> list[Path]:
        return [file(name) for name in names if file(name).is_file()]

    for name in NEEDED:
        if not file(name).is_file():
            raise InputError(
                f"{folder} has no {name}.csv. Name a folder that `kpfm data` wrote, or give "
                "single tables with --targets and --catches."
            )
    if with_performance and not found("performance"):
        raise InputError(
            f"{folder} has no performance.csv, which this fit needs. Run `kpfm data` again, with "
            "--force to replace that folder."
        )
    further = [*FITTED, "performance"] if with_performance else [*FITTED]
    tally = read_bytes(file("data_rows")).decode(errors="replace") if found("data_rows") else ""
    lacking = [
        part.what
        for part in PARTS
        if part.table in (*further, "subarea_catches")
        and (not found(part.table) or any(f"{x.file},{NOT_HAD}" in tally for x in part.sources))
    ]
    if lacking:
        text = (
            f"The fit lacks {listed(lacking, len(lacking))}, which {folder} does not hold. To get "
            "them, run `kpfm data` again, with --force to replace that folder."
        )
        notify(Notice(text, Kind.INPUT))
    if KRILL.file in tally and OLDER_MODEL not in tally:
        text = (
            f"{file('krill')} was written by an earlier version, which took re-analyses of krill "
            "surveys for further surveys, and so made three series about 30% too low until 2008. "
            "Run `kpfm data` again, with --force to replace that folder."
        )
        notify(Notice(text, Kind.INPUT))
    return DataFiles(found("counts", "krill", *further), found("catches", "subarea_catches"))
