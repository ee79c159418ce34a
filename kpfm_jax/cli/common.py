"""What every command does around its analysis: read the study, guard the folder, save, report.

The flags that commands share are in `flags`.
"""

import inspect
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import typer

from kpfm_jax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from kpfm_jax.inputs.settings import Settings
    from kpfm_jax.inputs.study import Study

Result = TypeVar("Result")

UNFINISHED = "unfinished"  # the folder, inside --out, that holds chunks until the results are whole


class Interrupted(Exception):
    """Ctrl-C, carried past typer, which would wait for the work in other threads to end."""


def open_study(
    file: Path | None,
    scenarios: list[str] | None = None,
    seed: int | None = None,
    targets: list[str] | None = None,
) -> "Study":
    """The study in `file`, if any, with the scenarios, seed and targets of the command line.

    A study file may stand among the scenarios. `study.settings(TABLE, **flags)` gives the rest.
    """
    from kpfm_jax.inputs.folder_layout import SETTINGS_FILE
    from kpfm_jax.inputs.study import Study

    given = list(scenarios or ())
    studies = [
        name
        for name in given
        if name.lower().endswith(".toml") and Path(name).name.lower() != SETTINGS_FILE
    ]
    if len(studies) + (file is not None) > 1:
        raise InputError("Give one study file.")
    study = Study.load(studies[0] if studies else file)
    # Bundled names stay as they were typed, so that `./ms` and `ms` can be told apart.
    given = [name for name in given if name not in studies]
    flags = Study.of({"seed": seed, "targets": targets or None}).stated()
    return study.model_copy(update=flags | ({"scenarios": tuple(given)} if given else {}))


def deliver(
    command: str,
    analysis: Callable[..., Result],
    settings: "type[Settings] | None",
    out: Path | None,
    force: bool,
    /,
    report: bool = False,
    **arguments: Any,
) -> Result:
    """Run `analysis(**arguments)` and save its result in `out`, with a report if asked.

    `settings` is the class that validates the analysis's settings: the manifest records its
    defaults too. An analysis that takes `checkpoints` is given a folder inside `out`.
    """
    from kpfm_jax.inputs.bundled import data_folder
    from kpfm_jax.progress import show_progress
    from kpfm_jax.storage import saving
    from kpfm_jax.storage.manifest import new_manifest

    folder = out or Path("results") / command.replace(" --", "-").replace(" ", "-")
    arguments = {name: value for name, value in arguments.items() if value is not None}
    signature = inspect.signature(analysis)
    record = new_manifest(f"kpfm {command}", _resolved(arguments, settings), data_folder())
    expected = getattr(signature.return_annotation, "__dataclass_fields__", ())
    saving.check_free(folder, record, [f"{name}.csv" for name in expected], force)
    if "checkpoints" in signature.parameters:
        arguments["checkpoints"] = folder / UNFINISHED
    try:
        with show_progress():
            result = analysis(**arguments)
            saving.save(result, folder, record, force)
            if report or (folder / "report.html").exists():
                from kpfm_jax.report.page import write_report

                say(f"Wrote {write_report(folder)}")
    except KeyboardInterrupt:
        resumes = " Repeat the command to resume." if (folder / UNFINISHED).exists() else ""
        raise Interrupted(f"Stopped.{resumes}") from None
    shutil.rmtree(folder / UNFINISHED, ignore_errors=True)
    say(f"Wrote the results to {folder}")
    for warning in getattr(result, "warnings", ()):
        say(f"Warning: {warning}")
    return result


def _resolved(arguments: dict[str, Any], settings: "type[Settings] | None") -> dict[str, Any]:
    """The arguments with every default spelled out, and with files as paths."""
    from kpfm_jax.inputs.study import NAMED_SCENARIOS

    def as_path(source: Any) -> Any:
        is_file = isinstance(source, str) and source.lower() not in NAMED_SCENARIOS
        return Path(source) if is_file else source

    resolved = dict(arguments)
    if settings is not None:
        own = {name: value for name, value in arguments.items() if name in settings.model_fields}
        resolved |= dict(settings.of(own))
    if "scenario" in resolved:
        resolved["scenario"] = as_path(resolved["scenario"])
    if "scenarios" in resolved:
        resolved["scenarios"] = [as_path(source) for source in resolved["scenarios"]]
    return resolved


def say(message: str) -> None:
    """Tell the user something, on standard error."""
    typer.echo(message, err=True)


def show_table(title: str, table: "pd.DataFrame", most: int = 30) -> None:
    """Print the first rows of a summary, rounded for reading."""
    import pandas as pd
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def shown(value: Any) -> Text:
        if pd.isna(value):
            return Text("")
        if pd.api.types.is_bool(value):
            return Text("yes" if value else "no")
        if pd.api.types.is_float(value):
            return Text(f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}")
        return Text(str(value))

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in table:
        side: Any = "right" if pd.api.types.is_numeric_dtype(table[name]) else "left"
        grid.add_column(Text(str(name)), justify=side, overflow="fold")
    for row in table.head(most).itertuples(index=False):
        grid.add_row(*map(shown, row))
    console = Console(width=None if sys.stdout.isatty() else 160)
    console.print(Text(f"\n{title}", style="bold"), grid, sep="\n")
    if len(table) > most:
        console.print(f"... and {len(table) - most:,} more rows.")
