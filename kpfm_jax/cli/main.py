"""The entry point: the list of commands, and how each kind of failure is told to the user."""

import atexit
import errno
import gc
import os
import sys
from collections.abc import Collection
from contextlib import suppress
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from kpfm_jax import __version__
from kpfm_jax.cli.terminal import Interrupted, say
from kpfm_jax.core.errors import InputError, NumericalError, file_at_fault, shortened

# Each command's module, and what it does.
COMMANDS = {
    "run": ("run", "Do the whole assessment: fits, posterior, risks and a report."),
    "data": ("update", "Download and tidy the public counts, krill surveys and catches."),
    "update": ("update", "Fit the model to counts, krill surveys and catches, up to today."),
    "simulate": ("trajectories", "Run a scenario's history, step by step and without noise."),
    "project": ("trajectories", "Project past the history: years of fishing, then of recovery."),
    "condition": ("inference", "Fit each scenario's recruitment to targets or survey counts."),
    "sample": ("inference", "Sample the posterior of each scenario, or of `joint`, for all four."),
    "risk": ("risk", "Work out the risks to krill, predators and the fishery at each limit."),
    "diagnose": ("diagnose", "Check a fit: jitter, identifiability, profiles, peels, a self-test."),
    "advise": ("advise", "Find the largest catch within limits on risk, and the best shares."),
    "monitor": ("monitor", "Find which monitoring would detect an effect, or settle the answer."),
    "harvest-rate": ("revised_approach", "Find the harvest rate that CCAMLR's two rules allow."),
    "overlap": ("revised_approach", "Share a limit among units by CCAMLR's overlap analysis."),
    "sensitivity": ("sensitivity", "Find which inputs the risks depend on."),
    "smom": ("smom", "Run SMOM, a second operating model; fit it; or compare it with KPFM."),
    "report": ("report", "Make report.html and its figures from saved results."),
    "convert": ("scenarios", "Save a scenario as a Foosa file or a scenario folder."),
    "check": ("scenarios", "List every error in a scenario, and values that look like slips."),
}


class _Commands(TyperGroup):
    """typer's own messages repeat a wrong value whole, however long it is."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            # typer does not make public the class that all of them have.
            if isinstance(message := vars(error).get("message"), str):
                vars(error)["message"] = shortened(message)
            raise


def application(wanted: Collection[str] = tuple(COMMANDS)) -> typer.Typer:
    """The commands. Those not `wanted` are only listed, so that nothing is imported for them."""
    app = typer.Typer(
        cls=_Commands,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
    )
    app.callback()(kpfm)
    for name, (module, summary) in COMMANDS.items():
        command = (
            getattr(import_module(f"kpfm_jax.cli.{module}"), name.replace("-", "_"))
            if name in wanted
            else lambda: None
        )
        app.command(name, help=f"{summary}\n\n{command.__doc__ or ''}", short_help=summary)(command)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"kpfm-jax {__version__}")
        raise typer.Exit


def kpfm(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """The Krill-Predator-Fishery Model. Start with `kpfm run --quick`."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command. The exit status is 2 for a mistake in the input, and 1 for other failures."""
    for stream in (sys.stdout, sys.stderr):
        # A Windows console may lack letters that users' names have.
        with suppress(AttributeError):
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    # JAX would otherwise claim most of a GPU's memory, and leave none for a second command.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    # Imports and tracing make millions of objects that stay alive: seek garbage less often.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # Nor is it worth the seconds to seek it among them on the way out.
    try:
        given = sys.argv[1:] if arguments is None else arguments
        application([word for word in given if word in COMMANDS][:1])(arguments, prog_name="kpfm")
    except (InputError, NumericalError) as error:
        say(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
        remedy = "Make room" if full else "Check the path, close any program that has it open"
        file = file_at_fault(error)
        place = f"{shortened(file)}: " if file else ""
        say(f"Error: {place}{error.strerror or error}. {remedy}, and repeat the command.")
        sys.exit(1 if full else 2)
    except Interrupted as stop:
        say(str(stop))
        # Compiled code cannot be interrupted, and a normal exit would wait for it.
        os._exit(130)
