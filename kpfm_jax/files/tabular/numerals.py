"""Numbers as spreadsheets write them, with either decimal mark."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from kpfm_jax.core.errors import InputError

_EXPONENT = r"(?:[eE][+-]?[0-9]{1,4})?"


def _written_with(decimal: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{separator} '’][0-9]{{3}})+"
    plain = rf"(?:[0-9]+(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+){_EXPONENT}"
    return re.compile(rf"[+-]?(?:{plain}|{grouped}(?:[{decimal}][0-9]+)?)")


_OTHER_MARK = {".": ",", ",": "."}
_FORMS = {decimal: _written_with(decimal, other) for decimal, other in _OTHER_MARK.items()}
# East Asian keyboards type full-width forms of the ASCII characters.
FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_LOOK_ALIKES = FULL_WIDTH | str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})


class Exact(str):
    """The text of a number that was stored as a number, so that its point is a decimal point."""


def readings(text: str) -> dict[str, float]:
    """What `text` means under each decimal mark that it could have been written with."""
    if isinstance(text, Exact):
        return dict.fromkeys(_FORMS, float(text))
    text = text.translate(_LOOK_ALIKES)
    return {
        mark: float(re.sub(f"[{_OTHER_MARK[mark]} '’]", "", text).replace(mark, "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }


@dataclass(frozen=True)
class Notation:
    """What a file's other numbers say about one such as 1,234, which could be read two ways."""

    decimal_marks: frozenset[str] = frozenset(".")  # those that the file shows it uses
    thousands_marks: frozenset[str] = frozenset()

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str) -> "Notation":
        """The notation of a file with these cells."""
        decimal, thousands = set(), set()
        for text in {cell for cell in cells if not isinstance(cell, Exact)}:
            if ("," in text or "." in text) and len(meanings := readings(text)) == 1:
                (mark,) = meanings
                decimal.add(mark)
                thousands.update({_OTHER_MARK[mark]} & set(text))
        # Semicolons are the sign of a country with decimal commas, so there nothing is assumed.
        if not decimal and delimiter != ";":
            decimal = {"."}
        return cls(frozenset(decimal), frozenset(thousands))

    def number(self, text: str) -> float:
        """The finite number that `text` stands for."""
        meanings = readings(text)
        if not meanings:
            hint = "a share as 0.05, not 5%" if "%" in text else "digits only, such as 12.5 or 4e11"
            raise InputError(f"{text[:60]!r} is not a number. Write {hint}.")
        if not all(map(math.isfinite, meanings.values())):
            raise InputError(f"{text[:60]!r} is not a finite number. Correct it.")
        if len(set(meanings.values())) == 1:
            return next(iter(meanings.values()))
        written = "," if "," in text else "."
        if self.decimal_marks == {written}:
            return meanings[written]
        if written in self.thousands_marks and written not in self.decimal_marks:
            return meanings[_OTHER_MARK[written]]
        small, large = sorted(meanings.values())
        raise InputError(
            f"{text!r} is ambiguous: it could be {small:g} or {large:g}. Save the file without "
            f"thousands separators, or write {text}0 if it is a decimal."
        )


def shortest(value: float) -> int | float:
    """`value` in the form that prints most simply, with no digit lost."""
    value = float(value)
    return int(value) if value.is_integer() and abs(value) < 1e15 else value
