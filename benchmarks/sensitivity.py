"""The published sensitivity design, and the elasticities of every input."""

from harness import Measurement, kpfm


def measure() -> list[Measurement]:
    """Whole commands at their defaults, compilation and report included."""
    return [
        Measurement(f"kpfm sensitivity {method}", kpfm("sensitivity", method).seconds, "s", limit)
        for method, limit in (("local", 600), ("gradient", 180))
    ]
