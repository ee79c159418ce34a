"""What every command does around its analysis: read the study, guard the folder, save, report."""

import inspect
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeVar

from kpfm_jax.analyses.study import Study
from kpfm_jax.analyses.study_account import unused_settings
from kpfm_jax.cli.flags import changed
from kpfm_jax.cli.terminal import Interrupted, say
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.folder_lock import locked
from kpfm_jax.core.progress import show_progress
from kpfm_jax.files.folder.layout import SETTINGS_FILE
from kpfm_jax.files.results import saving
from kpfm_jax.files.results.early import receiving_early_parts
from kpfm_jax.files.results.manifest import NAME, Manifest
from kpfm_jax.files.results.opening import UNFINISHED
from kpfm_jax.files.results.saving import Result

Outcome = TypeVar("Outcome", bound=Result)


@dataclass(frozen=True)
class Call:
    """One use of a command."""

    command: str
    flags: dict[str, Any]  # the settings that were given as flags
    out: Path | None
    force: bool
    study_file: Path | None = None
    seed: int | None = None
    device: str | None = None  # of a command that does not have it among its settings
    model: str | None = None
    changes: list[str] | None = None  # to the model's settings

    def study(self, scenarios: list[str] | None = None, targets: list[str] | None = None) -> Study:
        """The study file's settings, with the command line's scenarios, seed and targets.

        A study file may stand among the scenarios.
        """
        given = list(scenarios or ())
        studies = [
            name
            for name in given
            if name.lower().endswith(".toml") and Path(name).name.lower() != SETTINGS_FILE
        ]
        if len(studies) + (self.study_file is not None) > 1:
            raise InputError("Give one study file.")
        study = Study.load(studies[0] if studies else self.study_file)
        # Bundled names stay as they were typed, so that `./ms` and `ms` can be told apart.
        given = [name for name in given if name not in studies]
        given_flags = Study.of({"seed": self.seed, "targets": targets or None, "model": self.model})
        flags = given_flags.stated()
        return study.model_copy(update=flags | ({"scenarios": tuple(given)} if given else {}))

    def model_arguments(self, study: Study, task: Literal["project", "diagnose"]) -> dict[str, Any]:
        """The operating model and its settings, as arguments."""
        settings = changed(study.model_settings(task), self.changes)
        return {"model": study.model, "model_settings": settings or None}

    def deliver(
        self,
        analysis: Callable[..., Outcome],
        study: Study | None,
        /,
        report: bool = False,
        **arguments: Any,
    ) -> Outcome:
        """Run `analysis(**arguments)` under the study's seed, and save its result.

        Whatever the `study` states and the arguments lack is named as unused.
        """
        from kpfm_jax.analyses.common import manifest_of

        folder = self.out or Path("results") / self.command.replace(" --", "-").replace(" ", "-")
        signature = inspect.signature(analysis)
        arguments |= {"seed": study.seed} if study and "seed" in signature.parameters else {}
        arguments.setdefault("device", self.device)
        arguments = {name: value for name, value in arguments.items() if value is not None}
        record = manifest_of(f"kpfm {self.command}", arguments, vars(analysis).get("settings"))
        unused = unused_settings(study, record["settings"]) if study else []
        _choose_platform(record["settings"])
        expected = signature.return_annotation.__dataclass_fields__
        if "checkpoints" in signature.parameters:
            arguments["checkpoints"] = folder / UNFINISHED
        try:
            # A second command waits here, and then finds the folder as this one leaves it.
            with locked(folder), show_progress():
                saving.check_free(folder, record, [f"{name}.csv" for name in expected], self.force)
                with receiving_early_parts(partial(_write_early_page, folder)):
                    result = analysis(**arguments)
                result = replace(result, warnings=[*result.warnings, *unused])
                _save(result, folder, record, self.force)
                if report or (folder / "report.html").exists():
                    from kpfm_jax.report.page import write_report

                    say(f"Wrote {write_report(folder)}")
                shutil.rmtree(folder / UNFINISHED, ignore_errors=True)
        except KeyboardInterrupt:
            resumes = " Repeat the command to resume." if (folder / UNFINISHED).exists() else ""
            raise Interrupted(f"Stopped.{resumes}") from None
        say(f"Wrote the results to {folder}")
        for warning in result.warnings:
            say(f"Warning: {warning}")
        return result


def _choose_platform(settings: dict[str, Any]) -> None:
    """With `--device cpu`, do not even start a GPU. A command may: its process is its own."""
    import jax

    device = settings.get("study", {}).get("risk", settings).get("device", "auto")
    if device.strip().lower() == "cpu":
        jax.config.update("jax_platforms", "cpu")


def _write_early_page(folder: Path, part: Result) -> None:
    """Finished results keep their own page until the new ones replace them."""
    from kpfm_jax.report.page import write_unfinished_report

    (folder / UNFINISHED).mkdir(exist_ok=True)
    place = folder / UNFINISHED if (folder / NAME).exists() else folder
    page = write_unfinished_report(part, folder, place)
    say(f"Today's answer is ready in {page}. The rest is still running.")


def _save(result: Result, folder: Path, record: Manifest, force: bool) -> None:
    """Save the result; or if a file was opened meanwhile, keep the work in a folder beside."""
    try:
        saving.save(result, folder, record, force)
    except PermissionError:
        whole = folder.resolve()
        beside = whole.with_name(f"{whole.name}-unsaved-{time.strftime('%Y%m%d-%H%M%S')}")
        with suppress(OSError):
            saving.save(result, beside, record, False)
            say(f"{folder} is as it was. The new results are in {beside}.")
        raise
