"""The base of all settings: frozen, strict about unknown names, and plain in its errors."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Self, TypeVar, Union, cast, get_args, get_origin

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from kpfm_jax.core.arguments import brief, checked
from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.limits import MAX_LIST_ITEMS
from kpfm_jax.core.notices import notify

Returned = TypeVar("Returned")
# Settings validate these arguments, and take a number that is written as text.
_VALIDATED = ("seed", "scale", "tonnes", "harvest_rate", "fishing_threshold")


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: object) -> object:
    """Let one value stand for a list of one, and an array for a list."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if isinstance(value, list | tuple | range) else [value]


Lower = BeforeValidator(_lower)
Listed = BeforeValidator(_listed)
Word = Annotated[str, Lower]
Words = Annotated[tuple[Word, ...], Listed]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]


def _holds_numbers(kind: object) -> bool:
    """Whether a setting takes only numbers, for which pydantic would let True stand as 1."""
    parts = [part for part in get_args(kind) if isinstance(part, type) or get_args(part)]
    parts = [part for part in parts if part is not type(None)]
    return kind in (int, float) or (bool(parts) and all(map(_holds_numbers, parts)))


def _is_too_long(value: Any) -> bool:
    is_list = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1
    return is_list and len(value[: MAX_LIST_ITEMS + 1]) > MAX_LIST_ITEMS


class Settings(BaseModel):
    """Validated settings, as given in a study file, in flags or as keyword arguments."""

    model_config = ConfigDict(
        frozen=True,
        defer_build=True,  # A command uses few of them.
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        use_attribute_docstrings=True,
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown(cls, given: object) -> object:
        if isinstance(given, Mapping):
            for name in given:
                if name not in cls.model_fields:
                    raise unknown("setting", name, cls.model_fields)
                kind = cls.model_fields[name].annotation
                if isinstance(given[name], bool) and _holds_numbers(kind):
                    raise InputError(f"{name}: should be a number, not {given[name]}.")
                # A table, which may be given as a list of rows, has limits of its own.
                if kind is not Any and _is_too_long(given[name]):
                    raise InputError(f"{name}: no list may have over {MAX_LIST_ITEMS:,} entries.")
        return given

    @classmethod
    def of(cls, given: Mapping[str, object], file: Path | None = None) -> Self:
        """Settings from a mapping, in which None means the default."""
        stated = {name: value for name, value in given.items() if value is not None}
        try:
            return cls.model_validate(stated, context={"folder": file.parent} if file else None)
        except pydantic.ValidationError as error:
            raise InputError(_in_plain_words(error, file)) from None

    @classmethod
    def explained(cls, name: str) -> str:
        """What a setting means, and its default if it has one that can be written briefly."""
        field = cls.model_fields[name]
        items = field.default if isinstance(field.default, tuple) else (field.default,)
        brief = items and all(isinstance(item, str | int | float) for item in items)
        if not brief or isinstance(field.default, bool):
            return str(field.description)
        words = (f"{item:.10g}" if isinstance(item, float) else str(item) for item in items)
        return f"{field.description} Default: {', '.join(words)}."

    def stated(self, **overrides: object) -> dict[str, Any]:
        """The settings that were given, with `overrides` (None aside) on top, as keywords."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return given | {name: value for name, value in overrides.items() if value is not None}


def _in_plain_words(error: pydantic.ValidationError, file: Path | None) -> str:
    first = error.errors()[0]
    where = " ".join(
        f"entry {part + 1}" if isinstance(part, int) else part for part in first["loc"]
    )
    if first["type"] == "value_error":
        problem = str(first["ctx"]["error"])
    elif first["type"] == "missing":
        problem = "this setting is needed."
    elif first["type"] == "too_long":
        given, most = len(first["input"]), first["ctx"]["max_length"]
        problem = f"has {given:,} entries, and the limit is {most:,}. Give fewer."
    else:
        problem = f"{first['msg'].replace('Input should', 'should')}, not {brief(first['input'])}."
    return ": ".join(str(part) for part in (file, where, problem) if part)


class _Seeded(Settings):
    seed: Seed = 0


class DeviceSettings(Settings):
    """The setting that every analysis has."""

    device: Word = "auto"
    """auto, cpu or gpu."""


def checked_seed(seed: object) -> int:
    """The seed, if it is one."""
    return _Seeded.of({"seed": seed}).seed


def refuse_idle(settings: Settings, names: tuple[str, ...], reason: str) -> None:
    """Refuse settings that were given but would have no effect."""
    for name in names:
        if name in settings.model_fields_set:
            raise InputError(f"`{name}` has no effect {reason}. Leave it out.")


def name_idle(settings: Settings, names: Iterable[str], reason: str) -> None:
    """Name settings that were given, and that other inputs happen to leave without effect."""
    for name in names:
        if name in settings.model_fields_set:
            notify(f"`{name}` is not used: {reason}.")


def keyword_type(annotation: object) -> str:
    """What a caller may give for a setting of this type, as it is written in Python."""
    kind, parts = get_origin(annotation) or annotation, get_args(annotation)
    if kind is Annotated:
        return keyword_type(parts[0])
    if kind in (Union, UnionType):
        return " | ".join(dict.fromkeys(keyword_type(p) for p in parts if p is not NoneType))
    if kind is tuple:
        return f"{keyword_type(parts[0])} | Iterable[{keyword_type(parts[0])}]"
    if kind in (int, float, bool, str, Literal):
        return "str" if kind is Literal else cast(type, kind).__name__
    is_table = kind is dict or (isinstance(kind, type) and issubclass(kind, Settings))
    return getattr(kind, "given_as", "Mapping[str, object]") if is_table else "object"


def with_keywords(function: Callable[..., object], settings: type[Settings]) -> None:
    """Show a function's settings one by one, in its signature and in `help()`."""
    signature = inspect.signature(function)
    named = [one for one in signature.parameters.values() if one.name != "settings"]
    fields = {n: one for n, one in settings.model_fields.items() if n not in signature.parameters}
    keywords = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=f"{keyword_type(field.annotation)} | None",
        )
        for name, field in fields.items()
    ]
    vars(function)["__signature__"] = signature.replace(parameters=[*named, *keywords])
    vars(function)["settings"] = settings
    lines = [f"    {name}: {settings.explained(name)}" for name in fields]
    heading = "Settings, for each of which None means the default:"
    function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", heading, *lines])


def takes_settings(function: Callable[..., Returned]) -> Callable[..., Returned]:
    """Make public a function with an argument `settings`, whose fields callers give as keywords.

    Every argument is checked.
    """
    signature = inspect.signature(function)
    if "settings" not in signature.parameters:
        return checked(function, skip=_VALIDATED)
    kind: type[Settings] = signature.parameters["settings"].annotation
    named = [one for one in signature.parameters.values() if one.name != "settings"]

    @functools.wraps(function)
    def gathering(*args: object, **kwargs: object) -> Returned:
        own = {one.name: kwargs.pop(one.name) for one in named if one.name in kwargs}
        return function(*args, **own, settings=kind.of(kwargs))

    rest = inspect.Parameter("settings", inspect.Parameter.VAR_KEYWORD)
    vars(gathering)["__signature__"] = signature.replace(parameters=[*named, rest])
    public = checked(gathering, skip=_VALIDATED)
    with_keywords(public, kind)
    return public
