"""The base of all settings: frozen, strict about unknown names, and plain in its errors."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self, get_args

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from kpfm_jax.errors import InputError, unknown
from kpfm_jax.inputs.mapping import table_source
from kpfm_jax.notices import notify


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: object) -> object:
    """Let one value stand for a list of one, and an array for a list."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if isinstance(value, list | tuple | range) else [value]


def study_folder(info: ValidationInfo) -> Path:
    """Paths in a study file are relative to that file."""
    return (info.context or {}).get("folder", Path())


def _table(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, int | float):
        raise InputError(f"should be the name of a file, not {given!r}.")
    return table_source(given, study_folder(info))


Lower = BeforeValidator(_lower)
Listed = BeforeValidator(_listed)
Word = Annotated[str, Lower]
Words = Annotated[tuple[Word, ...], Listed]
Table = Annotated[Any, BeforeValidator(_table)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]


def _holds_numbers(kind: object) -> bool:
    """Whether a setting takes only numbers, for which pydantic would let True stand as 1."""
    parts = [part for part in get_args(kind) if isinstance(part, type) or get_args(part)]
    parts = [part for part in parts if part is not type(None)]
    return kind in (int, float) or (bool(parts) and all(map(_holds_numbers, parts)))


class Settings(BaseModel):
    """Validated settings, as given in a study file, in flags or as keyword arguments."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            for name in given:
                if name not in cls.model_fields:
                    raise unknown("setting", name, cls.model_fields)
                kind = cls.model_fields[name].annotation
                if isinstance(given[name], bool) and _holds_numbers(kind):
                    raise InputError(f"{name}: should be a number, not {given[name]}.")
        return given

    @classmethod
    def of(cls, given: Mapping[str, Any], file: Path | None = None) -> Self:
        """Settings from a mapping, in which None means the default."""
        stated = {name: value for name, value in given.items() if value is not None}
        try:
            return cls.model_validate(stated, context={"folder": file.parent} if file else None)
        except pydantic.ValidationError as error:
            raise InputError(_in_plain_words(error, file)) from None

    def stated(self, **overrides: Any) -> dict[str, Any]:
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
    else:
        problem = f"{first['msg'].replace('Input should', 'should')}, not {first['input']!r}."
    return ": ".join(str(part) for part in (file, where, problem) if part)


class _Seeded(Settings):
    seed: Seed = 0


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
