"""Load, check, save and convert scenarios, wherever they come from."""

import copy
import functools
import os
from collections.abc import Sequence
from pathlib import Path

from kpfm_jax.core.arguments import checked
from kpfm_jax.core.errors import InputError, file_at_fault
from kpfm_jax.core.folder_lock import locked
from kpfm_jax.core.notices import new_ledger, notify, passed_on
from kpfm_jax.core.safe_files import on_disk, unfit_for_a_file_name, write_text
from kpfm_jax.core.staging import holds_files
from kpfm_jax.files.folder.layout import SETTINGS_FILE, TABLE_SUFFIXES
from kpfm_jax.files.folder.reader import read_folder
from kpfm_jax.files.folder.writer import write_folder
from kpfm_jax.files.foosa.reader import read_foosa
from kpfm_jax.files.foosa.writer import foosa_text
from kpfm_jax.files.scenarios.bundled import AVERAGE, BUNDLED, data_folder, is_present
from kpfm_jax.files.scenarios.estimates import apply_parameters
from kpfm_jax.files.scenarios.filling import Places
from kpfm_jax.files.scenarios.findings import Findings
from kpfm_jax.files.scenarios.likely_slips import likely_slips
from kpfm_jax.files.scenarios.validation import validate, validated
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.models.kpfm.scenario import Scenario

__all__ = [
    "BUNDLED",
    "ScenarioSource",
    "ScenarioSources",
    "check_scenario",
    "convert_scenario",
    "load_scenario",
    "load_scenarios",
    "save_scenario",
]

ScenarioSource = str | Path | Scenario
ScenarioSources = ScenarioSource | Sequence[ScenarioSource] | None


@checked
def load_scenario(source: ScenarioSource) -> Scenario:
    """A validated scenario, from a bundled name, a Foosa file, a folder or a `Scenario`."""
    findings = Findings()
    with passed_on():
        if isinstance(source, Scenario):
            notify(source.caveat)
            return validated(source)
        scenario = _examine(source, findings, {})
        findings.raise_first(source)
        for warning in findings.warnings:
            notify(warning)
    assert scenario is not None
    return scenario


def load_scenarios(
    sources: ScenarioSources = None,
) -> list[Scenario]:
    """Scenarios with distinct names. With none given, the four bundled ones."""
    if isinstance(sources, str | os.PathLike | Scenario):
        sources = [sources]
    given = list(() if sources is None else sources) or [
        data_folder() / "scenarios" / name for name in BUNDLED
    ]
    scenarios = [load_scenario(source) for source in given]
    names = [scenario.name.lower() for scenario in scenarios]
    if "all" in names:
        raise InputError("A scenario cannot be named 'all', which labels the average. Rename it.")
    for scenario, name in zip(scenarios, names, strict=True):
        if names.count(name) > 1:
            raise InputError(
                f"Two scenarios are named {scenario.name!r}, so their results could not be told "
                "apart. Rename one file or folder, or give it only once."
            )
    return scenarios


@checked
def check_scenario(source: ScenarioSource) -> Findings:
    """Every problem of a scenario, as `errors` and `warnings`. Nothing is raised for them."""
    findings = Findings()
    places: Places = {}
    with new_ledger() as ledger:
        if scenario := _examine(source, findings, places):
            findings.warnings += likely_slips(scenario, places)
    # After an error, cells go unread for that reason alone.
    findings.warnings += [] if findings.errors else ledger.warnings()
    return findings


@checked
def save_scenario(scenario: Scenario, destination: str | Path, force: bool = False) -> None:
    """Write a Foosa file if `destination` ends in .txt, and otherwise a scenario folder."""
    load_scenario(scenario)
    path = Path(destination)
    as_foosa = path.suffix.lower() == ".txt"
    if not as_foosa and path.suffix.lower() in (*TABLE_SUFFIXES, ".xls", ".toml"):
        raise InputError(f"{path}: name a .txt file for the Foosa format, or else a folder.")
    try:
        if path.exists() and path.is_dir() == as_foosa:
            found, needed = ("folder", "file") if as_foosa else ("file", "folder")
            raise InputError(
                f"{path} is a {found}, where a {needed} would go. Choose another name."
            )
        in_use = InputError(f"{path} already exists. Choose another name, or use --force.")
        if as_foosa:
            if path.exists() and not force:
                raise in_use
            write_text(path, foosa_text(scenario))
            return
        with locked(path):
            if holds_files(path) and not force:
                raise in_use
            write_folder(scenario, path)
    except OSError as error:
        raise InputError(
            f"{file_at_fault(error) or path} cannot be written: {error.strerror}."
        ) from None


@checked
def convert_scenario(
    source: ScenarioSource,
    destination: str | Path,
    parameters: TableSource | None = None,
    force: bool = False,
) -> Scenario:
    """Save a scenario in either format, with any `parameters` table applied, and return it."""
    with passed_on():
        scenario = load_scenario(source)
        if parameters is not None:
            scenario = apply_parameters(scenario, parameters)
        save_scenario(scenario, destination, force)
    return scenario


def _examine(source: ScenarioSource, findings: Findings, places: Places) -> Scenario | None:
    """Read and validate. The scenario is returned, errors or not, if it holds together."""
    if isinstance(source, Scenario):
        scenario: Scenario | None = source
    else:
        scenario = findings.attempt(None, _read, source, findings, places)
    if scenario and (problem := unfit_for_a_file_name(scenario.name)):
        notify(f"{problem} Rename the scenario before it is conditioned or sampled.")
    return scenario if scenario and validate(scenario, findings, places) else None


def _read(source: str | Path, findings: Findings, places: Places) -> Scenario | None:
    try:
        path = _locate(source)
        if path is None:
            # Imported here, since only this scenario needs the model run before it can be read.
            from kpfm_jax.files.scenarios.steady_start import average_of

            return average_of(load_scenario(data_folder() / "scenarios" / "ml"))
        places["", ()] = str(path)
        if path.parent == data_folder() / "scenarios" and path.name in BUNDLED:
            scenario, found_at = copy.deepcopy(_bundled(path))
            places.update(found_at)
            return scenario
        if not path.is_dir():
            return read_foosa(path, path.stem, findings, places)
        if not on_disk(path / SETTINGS_FILE).exists():
            raise InputError(
                f"{path} is not a scenario folder: it has no {SETTINGS_FILE}. "
                "`kpfm convert ms FOLDER` writes one to start from."
            )
        places["seasons", ()] = str(on_disk(path / SETTINGS_FILE))
        name = path.resolve().name if path.name in ("", "..") else path.name
        return read_folder(path, name, findings, places)
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}.") from None


@functools.cache
def _bundled(folder: Path) -> tuple[Scenario | None, Places]:
    """One of our own scenarios, which an assessment asks for many times, and is read once."""
    findings, places = Findings(), Places()
    scenario = read_folder(folder, folder.name, findings, places)
    findings.raise_first(folder)
    return scenario, places


def _locate(source: str | Path) -> Path | None:
    """The file or folder to read; None for the average scenario, which has neither."""
    path, name = Path(source), str(source).strip().lower()
    if name in (*BUNDLED, AVERAGE) and (isinstance(source, str) or not path.exists()):
        bundled = data_folder() / "scenarios" / name
        if on_disk(path / SETTINGS_FILE).exists() and (
            name == AVERAGE or not path.samefile(bundled)
        ):
            raise InputError(
                f"{source!r} is both a bundled scenario and a scenario folder here. Write "
                f"./{source} for the folder, or rename it to use the bundled scenario."
            )
        return None if name == AVERAGE else bundled
    if is_present(source):
        raise InputError(
            f"`{name}` is a posterior, which only `risk`, `project`, `advise`, `overlap` and "
            "`sensitivity gradient` take, with KPFM. To fit it again, use `kpfm update`."
        )
    path = on_disk(path)
    if not name or not path.exists():
        raise InputError(
            f"There is no scenario {str(source)!r}. Name one of {', '.join(BUNDLED)}, "
            f"{AVERAGE}, a Foosa file or a scenario folder."
        )
    return path.parent if path.name.lower() == SETTINGS_FILE else path
