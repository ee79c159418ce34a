"""Numbers as spreadsheets write them, with either decimal mark, or as percentages."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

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
    """What `text` means under each decimal mark that it could have been written with.

    A percentage means its share: 30% is 0.3.
    """
    if isinstance(text, Exact) and not is_percentage(text):
        return dict.fromkeys(_FORMS, float(text))
    digits = text.translate(_LOOK_ALIKES).removesuffix("%").rstrip()
    if isinstance(text, Exact):
        plain = dict.fromkeys(_FORMS, digits)
    else:
        plain = {
            mark: re.sub(f"[{_OTHER_MARK[mark]} '’]", "", digits).replace(mark, ".")
            for mark, form in _FORMS.items()
            if form.fullmatch(digits)
        }
    if is_percentage(text):
        # In decimal arithmetic, so that 0.7% is the very same number as 0.007.
        return {mark: float(Decimal(number) / 100) for mark, number in plain.items()}
    return {mark: float(number) for mark, number in plain.items()}


def is_percentage(text: str) -> bool:
    """Whether `text` ends in a per cent sign."""
    return text.endswith(("%", "％"))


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
            raise InputError(
                f"{text[:60]!r} is not a number. Write digits only, such as 12.5 or 4e11."
            )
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
        as_decimal = re.sub(r"(?<=\d)(?=\D*$)", "0", text)
        raise InputError(
            f"{text!r} is ambiguous: it could be {small:g} or {large:g}. Save the file without "
            f"thousands separators, or write {as_decimal} if it is a decimal."
        )


def shortest(value: float) -> int | float:
    """`value` in the form that prints most simply, with no digit lost."""
    value = float(value)
    return int(value) if value.is_integer() and abs(value) < 1e15 else value
