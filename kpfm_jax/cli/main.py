"""The entry point: the list of commands, and how each kind of failure is told to the user."""

import errno
import os
import sys
from contextlib import suppress
from typing import Annotated

import typer

from kpfm_jax import __version__
from kpfm_jax.cli.advise import advise
from kpfm_jax.cli.common import Interrupted, say
from kpfm_jax.cli.diagnose import diagnose
from kpfm_jax.cli.inference import condition, sample
from kpfm_jax.cli.report import report
from kpfm_jax.cli.risk import risk
from kpfm_jax.cli.run import run
from kpfm_jax.cli.scenarios import check, convert
from kpfm_jax.cli.sensitivity import sensitivity
from kpfm_jax.cli.smom import smom
from kpfm_jax.cli.trajectories import project, simulate
from kpfm_jax.errors import InputError, NumericalError, file_at_fault

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
)

for command in (
    run,
    simulate,
    project,
    condition,
    sample,
    risk,
    diagnose,
    advise,
    sensitivity,
    smom,
    report,
    convert,
    check,
):
    app.command(short_help=str(command.__doc__).splitlines()[0])(command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"kpfm-jax {__version__}")
        raise typer.Exit


@app.callback()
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
    try:
        app(arguments, prog_name="kpfm")
    except (InputError, NumericalError) as error:
        say(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
        remedy = "Make room" if full else "Check the path, close any program that has it open"
        file = file_at_fault(error)
        place = f"{file}: " if file else ""
        say(f"Error: {place}{error.strerror or error}. {remedy}, and repeat the command.")
        sys.exit(1 if full else 2)
    except Interrupted as stop:
        say(str(stop))
        # Compiled code cannot be interrupted, and a normal exit would wait for it.
        os._exit(130)
