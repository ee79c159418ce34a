"""R's serialization format, as described in "R Internals", section 1.8.

Vectors and lists are kept. Everything else, such as a function, is only stepped over, so no code
is ever run and no such object can spoil the tables beside it. A sequence such as 1:n, which R
stores as three numbers, stays that small until its table is known to be within the limits.
"""

import codecs
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, Literal

import numpy as np

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.limits import MAX_CELLS, MAX_ROWS
from kpfm_jax.files.tabular.cells import Unreadable
from kpfm_jax.files.tabular.text import decode

NA_INTEGER = -(2**31)
_LATIN1_BIT, _UTF8_BIT = 1 << 14, 1 << 15
_ATTRIBUTES_BIT, _TAG_BIT = 1 << 9, 1 << 10
_UNKNOWN_ENCODING = Unreadable("this text's encoding is not known. In R, convert it with iconv().")


class RType(IntEnum):
    """The codes that start each item in a file. The last ten exist only in files."""

    SYMBOL = 1
    PAIRLIST = 2
    FUNCTION = 3
    ENVIRONMENT = 4
    PROMISE = 5
    CALL = 6
    SPECIAL = 7
    BUILTIN = 8
    STRING = 9
    LOGICAL = 10
    INTEGER = 13
    DOUBLE = 14
    COMPLEX = 15
    CHARACTER = 16
    DOTS = 17
    LIST = 19
    EXPRESSION = 20
    BYTECODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    NULL = 254
    COMPACT = 238  # what R calls ALTREP
    PAIRLIST_WITH_ATTRIBUTES = 239
    CALL_WITH_ATTRIBUTES = 240
    REPEATED_CALL = 243
    FIRST_OF_REPEATED_CALL = 244
    PERSISTENT = 247
    PACKAGE = 248
    NAMESPACE = 249
    REFERENCE = 255


# NULL, R's four standing environments, and its marks for a missing argument and an unbound value.
_WITHOUT_CONTENT = frozenset({RType.NULL, 241, 242, 250, 253, 251, 252})
_CHAINS = frozenset({RType.PAIRLIST, RType.FUNCTION, RType.PROMISE, RType.CALL, RType.DOTS})
_CALLS_WITH_ATTRIBUTES = frozenset({RType.PAIRLIST_WITH_ATTRIBUTES, RType.CALL_WITH_ATTRIBUTES})
_COMPILED_CALLS = _CALLS_WITH_ATTRIBUTES | {
    RType.PAIRLIST,
    RType.CALL,
    RType.REPEATED_CALL,
    RType.FIRST_OF_REPEATED_CALL,
}


@dataclass(frozen=True, slots=True)
class RObject:
    """One of R's objects. `values` is empty for all but vectors, lists and names."""

    type: RType
    values: Sequence[Any] | np.ndarray = ()
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def attribute(self, name: str) -> Sequence[Any] | np.ndarray:
        """The values of an attribute, which are empty if there is no such attribute."""
        return self.attributes.get(name, NULL).values


NULL = RObject(RType.NULL)


class TooManyItemsError(Exception):
    """A list or character vector is longer than any table within the limits could need."""


def unserialize(content: bytes) -> RObject:
    """The object in an unpacked file. That of `save` is a pairlist of the objects by name."""
    if content.startswith(b"RD"):
        content = content.partition(b"\n")[2]
    form, _, rest = content.partition(b"\n")
    if form.strip() == b"A":
        return _Parser(_AsciiStream(rest)).whole_file()
    if form not in (b"X", b"B"):
        raise ValueError("not one of R's forms")
    return _Parser(_BinaryStream(rest, ">" if form == b"X" else "<")).whole_file()


class _BinaryStream:
    """Numbers and bytes in R's usual form. Running out of them raises an error."""

    def __init__(self, content: bytes, byte_order: Literal["<", ">"]) -> None:
        self._content, self._byte_order, self._position = content, byte_order, 0
        self._unpack_integer = struct.Struct(f"{byte_order}i").unpack_from

    def integer(self) -> int:
        self._position += 4
        return self._unpack_integer(self._content, self._position - 4)[0]

    def string(self, length: int) -> bytes:
        start, self._position = self._position, self._position + length
        if length < 0 or self._position > len(self._content):
            raise EOFError
        return self._content[start : self._position]

    def numbers(self, dtype: str, count: int) -> np.ndarray:
        stored = np.dtype(dtype).newbyteorder(self._byte_order)
        return np.frombuffer(self.string(count * stored.itemsize), stored).astype(dtype)


class _AsciiStream:
    """The same as `ascii = TRUE` writes them, one on each line."""

    def __init__(self, content: bytes) -> None:
        self._lines = iter(content.splitlines())

    def integer(self) -> int:
        line = next(self._lines)
        return NA_INTEGER if line == b"NA" else int(line)

    def string(self, length: int) -> bytes:
        escaped = next(self._lines).replace(rb"\\", rb"\134").replace(rb"\?", b"?")
        return escaped.decode("unicode_escape").encode("latin-1")[:length]

    def _double(self) -> float:
        line = next(self._lines).decode()
        if line == "NA":
            return np.nan
        return float.fromhex(line) if "x" in line else float(line)

    def numbers(self, dtype: str, count: int) -> np.ndarray:
        if dtype == "uint8":
            return np.array([int(next(self._lines), 16) for _ in range(count)], dtype)
        read = self.integer if dtype == "int32" else self._double
        return np.array([read() for _ in range(count)], dtype)


class _Parser:
    """Reads items one after another. A damaged file may raise any error."""

    def __init__(self, stream: _BinaryStream | _AsciiStream) -> None:
        self._stream = stream
        self._referable: list[RObject] = []  # what later items may refer to by number
        self._encoding = "utf-8"  # of text that is not marked with one

    def whole_file(self) -> RObject:
        version, _written_by, _needs = (self._stream.integer() for _ in range(3))
        if version not in (2, 3):
            raise ValueError("an unknown version of the format")
        if version == 3:
            self._encoding = _codec(self._stream.string(self._stream.integer()).decode())
        return self._item()

    def _item(self) -> RObject:
        return self._item_with(self._stream.integer())

    def _skip_items(self, count: int) -> None:
        for _ in range(count):
            self._item()

    def _item_with(self, flags: int) -> RObject:
        if flags & 255 in _WITHOUT_CONTENT:
            return NULL
        kind = RType(flags & 255)
        if kind in _CHAINS:
            return self._chain(flags)
        if kind == RType.REFERENCE:
            return self._referable[(flags >> 8 or self._stream.integer()) - 1]
        if kind == RType.SYMBOL:
            self._referable.append(symbol := RObject(kind, self._item().values))
            return symbol
        if kind == RType.COMPACT:
            return self._compact_vector()
        if kind in (RType.ENVIRONMENT, RType.PERSISTENT, RType.PACKAGE, RType.NAMESPACE):
            self._skip_environment(kind)
            return NULL
        values = self._values(kind, flags)
        return RObject(kind, values, _by_name(self._item()) if flags & _ATTRIBUTES_BIT else {})

    def _values(self, kind: RType, flags: int) -> Sequence[Any] | np.ndarray:
        stream = self._stream
        match kind:
            case RType.LOGICAL | RType.INTEGER:
                return stream.numbers("int32", stream.integer())
            case RType.DOUBLE:
                return stream.numbers("float64", stream.integer())
            case RType.COMPLEX:
                return stream.numbers("float64", 2 * stream.integer()).view("complex128")
            case RType.RAW:
                return stream.numbers("uint8", stream.integer())
            case RType.STRING:
                return [self._text(flags)]
            case RType.CHARACTER:
                return [self._text(stream.integer()) for _ in range(self._length(MAX_CELLS))]
            case RType.LIST | RType.EXPRESSION:
                return [self._item() for _ in range(self._length(MAX_ROWS))]
            case RType.SPECIAL | RType.BUILTIN:
                stream.string(stream.integer())
            case RType.POINTER:
                self._referable.append(NULL)
                self._skip_items(2)
            case RType.WEAK_REFERENCE:
                self._referable.append(NULL)
            case RType.BYTECODE:
                stream.integer()  # how many of its calls are repeated
                self._skip_bytecode()
        return ()

    def _length(self, most: int) -> int:
        length = self._stream.integer()
        if length > most:
            raise TooManyItemsError
        return length

    def _text(self, flags: int) -> str | None:
        """A string, or None for NA."""
        length = self._stream.integer()
        if length == -1:
            return None
        content = self._stream.string(length)
        encoding = self._encoding
        if flags & _UTF8_BIT:
            encoding = "utf-8"
        elif flags & _LATIN1_BIT:
            encoding = "cp1252"  # as R itself takes it
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            pass
        # R keeps whatever bytes it read from a file, so they are read as that file's would be.
        try:
            return decode(content, "")
        except InputError:
            return _UNKNOWN_ENCODING

    def _chain(self, flags: int) -> RObject:
        """A pairlist, as a list with names; or NULL for a function or call, which are alike."""
        is_pairlist = flags & 255 == RType.PAIRLIST
        names, values = [], []
        while flags & 255 in _CHAINS:
            if flags & _ATTRIBUTES_BIT:
                self._item()
            tag = self._item() if flags & _TAG_BIT else NULL
            names.append(tag.values[0] if tag.type == RType.SYMBOL else "")
            values.append(self._item())
            flags = self._stream.integer()
        self._item_with(flags)
        if not is_pairlist:
            return NULL
        return RObject(RType.PAIRLIST, values, {"names": RObject(RType.CHARACTER, names)})

    def _compact_vector(self) -> RObject:
        """A sequence, a wrapped vector, or numbers that R has yet to turn into text."""
        description, state, attributes = self._item(), self._item(), _by_name(self._item())
        form = description.values[0].values[0]
        if form in ("compact_intseq", "compact_realseq"):
            length, first, step = map(int, state.values)
            return RObject(RType.DOUBLE, range(first, first + length * step, step), attributes)
        if form == "deferred_string" or form.startswith("wrap_"):
            return replace(state.values[0], attributes=attributes)
        return NULL

    def _skip_environment(self, kind: RType) -> None:
        self._referable.append(NULL)
        self._stream.integer()  # whether it is locked, or else 0
        # An environment has a parent, two stores of variables, and attributes. Others have names.
        self._skip_items(4 if kind == RType.ENVIRONMENT else self._stream.integer())

    def _skip_bytecode(self) -> None:
        self._item()  # its instructions, which are followed by its constants
        for _ in range(self._stream.integer()):
            code = self._stream.integer()
            if code == RType.BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_compiled_constant(code)

    def _skip_compiled_constant(self, code: int) -> None:
        while code in _COMPILED_CALLS:
            if code == RType.REPEATED_CALL:
                self._stream.integer()
                return
            if code == RType.FIRST_OF_REPEATED_CALL:
                self._stream.integer()
                code = self._stream.integer()
            if code in _CALLS_WITH_ATTRIBUTES:
                self._item()
            self._item()  # an argument's name, which its value and the other arguments follow
            self._skip_compiled_constant(self._stream.integer())
            code = self._stream.integer()
        self._item()


def _by_name(pairlist: RObject) -> dict[str, RObject]:
    return dict(zip(pairlist.attribute("names"), pairlist.values, strict=True))


def _codec(encoding: str) -> str:
    """Python's name for the encoding that a file states, or UTF-8 if it knows none such."""
    try:
        return codecs.lookup(encoding).name
    except LookupError:
        return "utf-8"
