"""Numbers and lists as they are written in a sentence."""

import math
from collections.abc import Iterable


def percent(share: float) -> str:
    """A share as a percentage, which reads 0% or 100% only if it is exactly that."""
    if 0 < share < 0.0005:
        return "under 0.1%"
    if 0.9995 <= share < 1:
        return "over 99.9%"
    return f"{share:.1%}" if 0 < share < 0.0995 or 0.99 < share < 1 else f"{share:.0%}"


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


def listed(items: Iterable[str], most: int = 6) -> str:
    """Such as "a, b and c". Past `most` items, the rest are counted."""
    words = list(items)
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def capitalised(text: str) -> str:
    """The text with a capital first letter, and the rest untouched."""
    return text[:1].upper() + text[1:]
