"""The check of argument types that every public function has."""

import functools
import inspect
import numbers
import os
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin

import numpy as np

from kpfm_jax.core.errors import ArgumentError, unknown

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# What may stand for an annotated type, and what a message calls it.
_KINDS: dict[object, tuple[tuple[type, ...], str]] = {
    str: ((str,), "text"),
    Path: ((os.PathLike,), "a path"),
    int: ((numbers.Integral,), "a whole number"),
    float: ((numbers.Real,), "a number"),
    bool: ((numbers.Integral, np.bool_, NoneType), "True or False"),
    NoneType: ((NoneType,), "None"),
    Mapping: ((Mapping,), "a dictionary"),
    Sequence: ((Iterable,), "a list"),
}


def brief(value: object) -> str:
    """The value as Python writes it, on one line, and with only the start of a long one."""
    writer = reprlib.Repr()
    writer.maxlevel, writer.maxstring, writer.maxother = 2, 60, 60
    return " ".join(writer.repr(value).split())


def wrong_type(what: str, given: object, wanted: str) -> ArgumentError:
    """The error for an argument of the wrong type."""
    return ArgumentError(f"{what} must be {wanted}, not {type(given).__name__} {brief(given)}.")


def _choices(hint: object) -> tuple[object, ...]:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def _fits(value: object, hint: object) -> bool:
    kind = get_origin(hint) or hint
    if kind is Any or not isinstance(kind, type):
        return True
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, _KINDS[kind][0] if kind in _KINDS else kind):
        return False
    if kind is Sequence:
        if isinstance(value, str | bytes | Mapping) or hasattr(value, "columns"):
            return False
        # Looking into a generator would use it up. Its items are checked where they are loaded.
        items = value if isinstance(value, Collection) else ()
        return all(any(_fits(item, one) for one in _choices(get_args(hint)[0])) for item in items)
    return not (isinstance(value, str | os.PathLike) and "\0" in str(value))


def _in_words(hint: object) -> str:
    kind = get_origin(hint) or hint
    name = getattr(kind, "__name__", str(kind))
    words = _KINDS[kind][1] if kind in _KINDS else f"{'an' if name[0] in 'AEIOU' else 'a'} {name}"
    return f"{words} of those" if kind is Sequence else words


def checked(
    function: Callable[Arguments, Returned], skip: Collection[str] = ()
) -> Callable[Arguments, Returned]:
    """Make `function` refuse arguments that do not fit its annotations, but for those in `skip`."""
    signature = inspect.signature(function)
    named = {
        name: _choices(parameter.annotation)
        for name, parameter in signature.parameters.items()
        if parameter.kind is not parameter.VAR_KEYWORD
        and parameter.annotation is not parameter.empty
    }
    takes_any = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())

    @functools.wraps(function)
    def checking(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        for name in () if takes_any else kwargs.keys() - signature.parameters.keys():
            raise ArgumentError(unknown(f"argument of {function.__name__}", name, named))
        try:
            given = signature.bind(*args, **kwargs).arguments
        except TypeError as error:
            raise ArgumentError(f"{function.__name__}: {error}.") from None
        for name, choices in named.items():
            if (
                name in given
                and name not in skip
                and not any(_fits(given[name], c) for c in choices)
            ):
                wanted = [_in_words(hint) for hint in choices if hint is not NoneType]
                raise wrong_type(
                    f"`{name}` of {function.__name__}", given[name], ", or ".join(wanted)
                )
        return function(*args, **kwargs)

    return checking
