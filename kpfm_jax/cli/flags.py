"""Arguments and flags that several commands take."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from kpfm_jax.core.errors import InputError


def flag(metavar: str, help: str, *names: str) -> Any:
    """An option whose default is the study file's value, or else the one that its help names."""
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


_SCENARIO = (
    "ms, ml, ns, nl, average, a Foosa file or a scenario folder. `risk`, `project`, `advise` "
    "and `overlap` also take present, the fit to today's data."
)

Scenario = Annotated[str, typer.Argument(metavar="SCENARIO", help=_SCENARIO)]
Scenarios = Annotated[
    list[str] | None,
    typer.Argument(metavar="[SCENARIO]...", help=f"{_SCENARIO} Default: ms, ml, ns and nl."),
]
Out = Annotated[Path | None, flag("DIR", "Where results go. Default: results/COMMAND.")]
Force = Annotated[bool, typer.Option("--force", help="Write into a folder with other results.")]
Seed = Annotated[int | None, flag("N", "Random numbers repeat under one seed. Default: 0.")]
Device = Annotated[str | None, flag("NAME", "auto, cpu or gpu. Default: auto.")]
StudyFile = Annotated[Path | None, flag("FILE", "A study file. Flags override it.", "--study")]

Targets = Annotated[
    list[str] | None,
    flag(
        "NAME_OR_FILE",
        "benchmarks (the default), empirical, annual, synoptic or a table. Repeatable.",
    ),
]

ParametersFile = Annotated[Path | None, flag("FILE", "A parameters.csv from `condition`.")]
PosteriorFile = Annotated[
    Path | None, flag("FILE", "A posterior_NAME.nc from `sample` or `update`.")
]
Model = Annotated[str | None, flag("NAME", "The operating model: kpfm (the default) or smom.")]
Changes = Annotated[
    list[str] | None,
    flag(
        "NAME=VALUE", "A setting of SMOM, such as predators.seals.trend=0.1. Repeatable.", "--set"
    ),
]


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


def ssmu_list(text: str | None) -> list[str] | None:
    """The SSMUs in a comma-separated flag, in which `none` means no SSMU."""
    return [] if text is not None and text.strip().lower() == "none" else words(text)


def changed(settings: dict[str, Any], changes: list[str] | None) -> dict[str, Any]:
    """The settings, with those of `--set` on top."""
    for change in changes or ():
        settings = _changed(settings, *_name_and_value(change))
    return settings


def _name_and_value(change: str) -> tuple[list[str], Any]:
    """A value is written as in a study file, but a word needs no quotes nor a list brackets."""
    name, _, text = (part.strip() for part in change.partition("="))
    if not (name and text):
        raise InputError(f"--set takes NAME=VALUE, such as growth_rate=0.45, not {change!r}.")
    for written in (text, f"[{text}]"):
        try:
            return name.split("."), tomllib.loads(f"value = {written}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    return name.split("."), words(text) if "," in text else text


def _changed(table: Any, path: list[str], value: Any) -> Any:
    """The settings, with the one at the end of `path` replaced."""
    if not path:
        return value
    stated = table.stated() if hasattr(table, "stated") else table
    stated = stated if isinstance(stated, dict) else {}
    return stated | {path[0]: _changed(stated.get(path[0]), path[1:], value)}
