"""Arguments and flags that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

from kpfm_jax.errors import InputError


def flag(metavar: str, help: str, *names: str) -> Any:
    """An option whose default is the study file's value, or else the one that its help names."""
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


_SCENARIO = "ms, ml, ns, nl, average, a Foosa file or a scenario folder."

Scenario = Annotated[str, typer.Argument(metavar="SCENARIO", help=_SCENARIO)]
Scenarios = Annotated[
    list[str] | None,
    typer.Argument(metavar="[SCENARIO]...", help=f"{_SCENARIO} Default: the first four."),
]
Out = Annotated[Path | None, flag("DIR", "Where results go. Default: results/COMMAND.")]
Force = Annotated[bool, typer.Option("--force", help="Write into a folder with other results.")]
Seed = Annotated[int | None, flag("N", "Random numbers repeat under one seed. Default: 0.")]
StudyFile = Annotated[Path | None, flag("FILE", "A study file. Flags override it.", "--study")]

Targets = Annotated[
    list[str] | None,
    flag("NAME_OR_FILE", "benchmarks (the default), empirical, annual or a table. Repeatable."),
]
Free = Annotated[str | None, flag("LIST", "Estimate only these, such as rpeak,speak.seals.")]
AlsoFree = Annotated[str | None, flag("LIST", "Estimate these too, such as mortality.seals.")]
Fixed = Annotated[str | None, flag("LIST", "Keep these as they are, such as jphi.penguins.15.")]
Forcing = Annotated[Path | None, flag("FILE", "Forcing for years after the scenario's own.")]
Catches = Annotated[Path | None, flag("FILE", "Recorded catches to take during the history.")]
Starts = Annotated[int | None, flag("N", "Places to start each fit from. Default: 8.")]

ParametersFile = Annotated[Path | None, flag("FILE", "A parameters.csv from `condition`.")]
PosteriorFile = Annotated[Path | None, flag("FILE", "A posterior_NAME.nc from `sample`.")]
Trials = Annotated[int | None, flag("N", "Monte Carlo trials. Default: 1001.")]
Growth = Annotated[Path | None, flag("FILE", "Multipliers of krill weight, by step and area.")]
Baseline = Annotated[
    str | None, flag("WHICH", "Compare with no fishing with-growth (default) or without-growth.")
]
FishingThreshold = Annotated[float | None, flag("X", "Krill g/m² below which fishing stops.")]
Subarea481 = Annotated[
    str | None, flag("LIST", "The SSMUs of Subarea 48.1, for `current`.", "--subarea-48-1")
]
Precision = Annotated[str | None, flag("TYPE", "float64 (default), or float32 for speed.")]
Device = Annotated[str | None, flag("KIND", "auto (default), cpu or gpu.")]
Scheduler = Annotated[str | None, flag("ADDRESS", "Run on the Dask cluster at this address.")]
ChunkSize = Annotated[int | None, flag("N", "Trials in each stored chunk. Changes no result.")]


def words(text: str | None) -> list[str] | None:
    """The items of a comma-separated flag."""
    if text is None:
        return None
    items = [item.strip() for item in text.split(",") if item.strip()]
    if not items:
        raise InputError("A flag was given an empty list. Separate its items with commas.")
    return items


def numbers(text: str | None, name: str) -> list[float] | None:
    """The numbers of the comma-separated flag `name`."""
    try:
        return None if text is None else [float(item) for item in words(text) or ()]
    except ValueError:
        raise InputError(
            f"{name} takes numbers with decimal points, separated by commas, not {text!r}."
        ) from None
