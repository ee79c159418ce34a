"""A hash of everything that decides a result, so that stored work is reused only if it is ours."""

import dataclasses
import functools
import hashlib
from collections.abc import Iterator
from enum import Enum
from importlib.metadata import version
from pathlib import Path
from types import CodeType

import numpy as np
from pydantic import BaseModel


def fingerprint(*things: object) -> str:
    """A hash of the things, of this package's code, and of the versions of JAX and NumPyro."""
    return content_hash(code_hash(), things)[:24]


def content_hash(*things: object) -> str:
    """The SHA-256 of what the things hold."""
    digest = hashlib.sha256()
    for piece in _pieces(things):
        digest.update(len(piece).to_bytes(8) + piece)
    return digest.hexdigest()


@functools.cache
def code_hash() -> str:
    """A hash of this package's code and the versions of JAX and NumPyro, on any system."""
    digest = hashlib.sha256(" ".join(map(version, ("jax", "jaxlib", "numpyro"))).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _pieces(thing: object) -> Iterator[bytes]:
    """The content of a thing. A function counts by its name, so the caller must vouch for it."""
    yield type(thing).__name__.encode()
    if thing is None or isinstance(thing, str | bytes | int | float | range | Enum):
        yield repr(thing).encode()
    elif isinstance(thing, tuple | list):
        yield repr(len(thing)).encode()
        for item in thing:
            yield from _pieces(item)
    elif isinstance(thing, dict):
        yield from _pieces(sorted(thing.items(), key=lambda item: repr(item[0])))
    elif isinstance(thing, functools.partial):
        yield from _pieces((thing.func, thing.args, thing.keywords))
    elif isinstance(thing, type):  # such as a kind of observation, which has fields but no values
        yield thing.__qualname__.encode()
        yield from _code_from_elsewhere(thing)
    elif isinstance(thing, BaseModel):
        yield from _pieces(dict(thing))
    elif dataclasses.is_dataclass(thing):
        yield from _pieces([getattr(thing, field.name) for field in dataclasses.fields(thing)])
        yield from _code_from_elsewhere(type(thing))
    elif hasattr(thing, "subtree"):  # a posterior's groups, which all follow from its draws
        yield from _pieces([np.asarray(v) for v in thing["posterior"].data_vars.values()])  # type: ignore[index]
    elif hasattr(thing, "to_csv"):
        yield thing.to_csv().encode()
    elif hasattr(thing, "__array__"):
        array = np.asarray(thing)
        content = repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
        yield f"{array.dtype}{array.shape}".encode() + content
    elif callable(thing):
        yield getattr(thing, "__qualname__", "").encode()
    else:
        raise TypeError(f"Cannot fingerprint a {type(thing).__name__}.")


def _code_from_elsewhere(kind: type) -> Iterator[bytes]:
    """The methods that a user wrote in a subclass of one of ours, which `code_hash` cannot see."""

    def compiled(code: CodeType) -> Iterator[bytes]:
        yield code.co_code + repr(code.co_names).encode()
        for constant in code.co_consts:
            is_code = isinstance(constant, CodeType)
            yield from compiled(constant) if is_code else [repr(constant).encode()]

    for ancestor in kind.__mro__:
        if not ancestor.__module__.startswith("kpfm_jax"):
            for method in vars(ancestor).values():
                if code := getattr(getattr(method, "__func__", method), "__code__", None):
                    yield from compiled(code)
