"""The data that come with the package."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from kpfm_jax.core.notices import new_ledger
from kpfm_jax.core.safe_files import on_disk
from kpfm_jax.files.folder.layout import SETTINGS_FILE
from kpfm_jax.files.folder.tables import read_areas
from kpfm_jax.files.tabular.cells import key
from kpfm_jax.models.places import BUNDLED_FITS, Area, Layout

BUILT_IN_TARGETS = ("benchmarks", "empirical", "annual", "synoptic")
BUNDLED = ("ms", "ml", "ns", "nl")
AVERAGE = "average"  # worked out from `ml` when it is loaded
NAMED_SCENARIOS = (*BUNDLED, AVERAGE, "joint")
USUAL_FIRST_YEAR = 1970


def data_folder() -> Path:
    """Where the data are: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "data" if (package / "data").is_dir() else package.parent / "data"


def bundled_study(source: str | Path) -> Path | None:
    """The study that comes with the package under this name, unless a file has it."""
    own = {path.stem: path for path in (data_folder().parent / "studies").glob("*.toml")}
    return None if Path(source).is_file() else own.get(str(source).lower())


def bundled_hypotheses() -> dict[str, Path]:
    """The study file of each hypothesis that comes with the package."""
    files = sorted((data_folder().parent / "studies" / "hypotheses").glob("*.toml"))
    return {path.stem: path for path in files}


@cache
def usual_ssmus() -> tuple[Area, ...]:
    """The 15 SSMUs of Subareas 48.1 to 48.3, as the bundled scenarios label them."""
    with new_ledger():  # The columns that are passed over are not the user's.
        areas = read_areas(data_folder() / "scenarios" / BUNDLED[0])
    return tuple(area for area in areas if area.kind != "boundary")


def is_present(source: object, folder: Path = Path()) -> bool:
    """Whether a SCENARIO asks for a bundled posterior. A user's own of that name comes first."""
    if not isinstance(source, str) or source.strip().lower() not in BUNDLED_FITS.values():
        return False
    return not ((folder / source).is_file() or on_disk(folder / source / SETTINGS_FILE).exists())


def has_usual_ssmus(layout: Layout) -> bool:
    """Whether its SSMUs are the 15 usual ones."""
    return are_usual_ssmus([area.name for area in layout.areas[: layout.n_ssmus]])


def are_usual_ssmus(names: Sequence[str]) -> bool:
    """Whether these are the names of the 15 usual SSMUs, in the usual order."""
    return [key(name) for name in names] == [key(area.name) for area in usual_ssmus()]
