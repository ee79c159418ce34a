"""The one way to turn an analysis into a command: its settings become its flags."""

import inspect
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

from kpfm_jax.cli import flags
from kpfm_jax.cli.delivery import Call
from kpfm_jax.core.settings import Settings

Command = Callable[..., None]
_SHARED = {
    "study_file": flags.StudyFile,
    "seed": flags.Seed,
    "out": flags.Out,
    "force": flags.Force,
}
# In a study file these may be tables too.
_GIVEN_BY_NAME = ("options", "hypothesis", "compare", "future", "other_futures", "programmes")
_ALSO_SPELLED = {"profiles": ["--profile"], "harvest_rates": ["--harvest-rate"]}


def analysis_command(
    *settings: type[Settings],
    only: Collection[str] = (),
    but: Collection[str] = (),
    with_study: bool = True,
    with_model: bool = False,
    with_seed: bool = True,
    with_device: bool = True,
) -> Callable[[Command], Command]:
    """Decorate a function of a `Call` and of any arguments of its own.

    The command gains a flag for each setting that is not a table of further settings, or for
    `only` those named, or all `but` some; and the flags that all commands have.
    """

    def decorate(function: Command) -> Command:
        _, *own = inspect.signature(function).parameters.values()
        shared = {
            name: kind for name, kind in _SHARED.items() if with_study or name in ("out", "force")
        }
        shared = {name: kind for name, kind in shared.items() if with_seed or name != "seed"}
        shared |= {"model": flags.Model, "changes": flags.Changes} if with_model else {}
        taken = {one.name for one in own}
        made = {
            name: flag
            for each in reversed(settings)
            for name in only or each.model_fields
            if name in each.model_fields
            and name not in (*taken, *but)
            and (flag := _flag(each, name))
        }
        if with_device and "device" not in made:
            shared["device"] = flags.Device

        def command(**given: Any) -> None:
            stated = {name: read(given.pop(name)) for name, (_, read) in made.items()}
            stated = {name: value for name, value in stated.items() if value is not None}
            common: dict[str, Any] = {
                name: given.get(name) if name in taken else given.pop(name) for name in shared
            }
            function(Call(function.__name__.replace("_", "-"), stated, **common), **given)

        added = {name: kind for name, (kind, _) in made.items()} | shared
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = own + [
            inspect.Parameter(
                name, keyword, default=False if name == "force" else None, annotation=kind
            )
            for name, kind in added.items()
            if name not in taken
        ]
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {one.name: one.annotation for one in parameters}
        command.__doc__ = function.__doc__
        return command

    return decorate


def _types_in(annotation: object) -> Iterator[object]:
    yield get_origin(annotation) or annotation
    for part in get_args(annotation)[: 1 if get_origin(annotation) is Annotated else None]:
        yield from _types_in(part)


def _flag(settings: type[Settings], name: str) -> tuple[object, Callable[[Any], object]] | None:
    """A setting's flag as typer wants it, and what turns the flag's value into the setting's."""
    field, spelled = settings.model_fields[name], "--" + name.replace("_", "-")
    types = [kind for kind in _types_in(field.annotation) if isinstance(kind, type)]
    is_nested = dict in types or any(issubclass(kind, Settings) for kind in types)
    is_nested &= name not in _GIVEN_BY_NAME
    if is_nested or type in types:  # Only Python can give a class.
        return None

    def option(kind: Any, metavar: str, *names: str) -> object:
        names = names or (spelled, *_ALSO_SPELLED.get(name, ()))
        return Annotated[kind | None, flags.flag(metavar, settings.explained(name), *names)]

    if tuple in types:
        if float in types and str not in types:
            return option(str, "LIST"), lambda text: flags.numbers(text, spelled)
        return option(str, "LIST"), flags.ssmu_list if name == "no_recruitment" else flags.words
    if bool in types:
        can_be_off = field.default is not False
        found = option(bool, "", f"{spelled}/--no-{spelled[2:]}" if can_be_off else spelled)
    elif Path in types:
        found = option(Path, "FOLDER")
    elif field.annotation is Any:
        found = option(Path, "FILE")
    else:
        kinds = (pair for pair in ((float, "X"), (int, "N")) if pair[0] in types)
        found = option(*next(kinds, (str, "NAME")))
    return found, lambda value: value
