"""What every command does around its analysis: read the study, guard the folder, save, report.

The flags that commands share are in `flags`.
"""

import inspect
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import typer

from kpfm_jax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from kpfm_jax.inputs.settings import Settings
    from kpfm_jax.inputs.study import Study
    from kpfm_jax.storage.saving import Result

Outcome = TypeVar("Outcome", bound="Result")

UNFINISHED = "unfinished"  # the folder, inside --out, that holds chunks until the results are whole
TABLE_WIDTH = 100
LONGEST_WORD = 28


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
    analysis: Callable[..., Outcome],
    settings: "type[Settings] | None",
    out: Path | None,
    force: bool,
    study: "Study | None",
    /,
    report: bool = False,
    **arguments: Any,
) -> Outcome:
    """Run `analysis(**arguments)` and save its result in `out`, with a report if asked.

    `settings` is the class that validates the analysis's settings: the manifest records its
    defaults too. Whatever the `study` states and the arguments lack is named as unused.
    An analysis that takes `checkpoints` is given a folder inside `out`.
    """
    from kpfm_jax.inputs.analysis import manifest_of
    from kpfm_jax.inputs.study_account import unused_settings
    from kpfm_jax.progress import show_progress
    from kpfm_jax.storage import saving

    folder = out or Path("results") / command.replace(" --", "-").replace(" ", "-")
    arguments = {name: value for name, value in arguments.items() if value is not None}
    signature = inspect.signature(analysis)
    record = manifest_of(f"kpfm {command}", arguments, settings)
    unused = unused_settings(study, record["settings"]) if study else []
    _choose_platform(record["settings"])
    expected = getattr(signature.return_annotation, "__dataclass_fields__", ())
    saving.check_free(folder, record, [f"{name}.csv" for name in expected], force)
    if "checkpoints" in signature.parameters:
        arguments["checkpoints"] = folder / UNFINISHED
    try:
        with show_progress():
            result = analysis(**arguments)
            result = replace(result, warnings=[*result.warnings, *unused])
            _save(result, folder, record, force)
            if report or (folder / "report.html").exists():
                from kpfm_jax.report.page import write_report

                say(f"Wrote {write_report(folder)}")
    except KeyboardInterrupt:
        resumes = " Repeat the command to resume." if (folder / UNFINISHED).exists() else ""
        raise Interrupted(f"Stopped.{resumes}") from None
    shutil.rmtree(folder / UNFINISHED, ignore_errors=True)
    say(f"Wrote the results to {folder}")
    for warning in result.warnings:
        say(f"Warning: {warning}")
    return result


def _choose_platform(settings: dict[str, Any]) -> None:
    """With `--device cpu`, keep histories and fits off the GPU too."""
    import jax

    if settings.get("study", {}).get("risk", settings).get("device") == "cpu":
        jax.config.update("jax_platforms", "cpu")


def _save(result: "Result", folder: Path, record: dict[str, Any], force: bool) -> None:
    """Save the result; or if a file was opened meanwhile, keep the work in a folder beside."""
    from kpfm_jax.storage import saving

    try:
        saving.save(result, folder, record, force)
    except PermissionError:
        whole = folder.resolve()
        beside = whole.with_name(f"{whole.name}-unsaved-{time.strftime('%Y%m%d-%H%M%S')}")
        with suppress(OSError):
            saving.save(result, beside, record, False)
            say(f"{folder} is as it was. The new results are in {beside}.")
        raise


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

    table = table.loc[:, [not len(table) or table[name].notna().any() for name in table]]
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for name in table:
        side: Any = "right" if pd.api.types.is_numeric_dtype(table[name]) else "left"
        # Headers and prose wrap between words, and no word or number is ever cut in two.
        header = str(name).replace("_", " ")
        words = " ".join([header, *(shown(x).plain for x in table[name].head(most))]).split()
        least = min(max(map(len, words), default=1), LONGEST_WORD)
        grid.add_column(Text(header), justify=side, overflow="fold", min_width=least)
    for row in table.head(most).itertuples(index=False):
        grid.add_row(*map(shown, row))
    console = Console(width=None if sys.stdout.isatty() else TABLE_WIDTH)
    console.print(Text(f"\n{title}", style="bold"), grid, sep="\n")
    if len(table) > most:
        console.print(f"... and {len(table) - most:,} more rows.")
