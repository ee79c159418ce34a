"""Numbers and lists as they are written in a sentence."""

import math
from collections.abc import Callable, Collection

DECIMALS = 6  # of a share in the page's script, which must read the same as here


def as_stored(share: float) -> float:
    """The share rounded, but never to 0 or 1."""
    least = 10**-DECIMALS
    return round(min(max(float(share), least), 1 - least), DECIMALS) if 0 < share < 1 else share


def percent(share: float) -> str:
    """A share as a percentage, which reads 0% or 100% only if it is exactly that."""
    share = as_stored(share)
    if 0 < share < 0.0005:
        return "under 0.1%"
    if 0.9995 <= share < 1:
        return "over 99.9%"
    return f"{share:.1%}" if 0 < share < 0.0995 or 0.99 < share < 1 else f"{share:.0%}"


def change(effect: float) -> str:
    """An effect, which is a ratio to the unfished level, as a change such as "−3.2%"."""
    difference = 100 * (effect - 1)
    if abs(difference) < 0.05:
        return "0.0%"
    return f"{difference:+.{1 if abs(difference) < 9.95 else 0}f}%".replace("-", "−")


def number(value: float) -> str:
    """Three significant figures, or a whole number with its thousands marked."""
    if not math.isfinite(value):
        return "not finite"
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e12 else f"{value:.3g}"


def tonnes(value: float) -> str:
    """A weight to three significant figures."""
    rounded = float(f"{value:.3g}")
    return f"{rounded / 1e6:g} million t" if rounded >= 1e6 else f"{rounded:,.0f} t"


def stock_count(mean: float) -> str:
    """A mean number of stocks."""
    if mean == 0:
        return "none"
    return "under 0.01" if mean < 0.005 else f"{mean:.{2 if mean < 1 else 1}f}"


def counted(count: int, noun: str) -> str:
    """Such as "1 stock" or "1,001 trials"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(name: object) -> str:
    """An option's name, set apart because `catch` and `stock` are also ordinary words."""
    return f"“{name}”"


def capitalised(text: str) -> str:
    """The text with a capital first letter, and the rest untouched."""
    return text[:1].upper() + text[1:]


def short(text: object, length: int = 28) -> str:
    """A user's name for something, on one line and cut to fit a figure.

    It is cut in the middle, since long names often differ only at one end.
    """
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    if len(line) <= length:
        return line
    end = (length - 1) // 2
    return f"{line[: length - 1 - end]}…{line[len(line) - end :]}"


def span(values: Collection[float], words: Callable[[float], str] = percent) -> str:
    """From the lowest to the highest, such as "2% to 97%"; or one value, if they read the same."""
    low, high = words(min(values)), words(max(values))
    return low if low == high else f"{low} to {high}"


def with_range(
    mean: float, each: Collection[float], words: Callable[[float], str] = percent
) -> str:
    """An average beside the range of its scenarios, since it may describe none of them."""
    differ = len(each) > 1 and span(each, words) != words(mean)
    return f"{words(mean)} ({span(each, words)} by scenario)" if differ else words(mean)
