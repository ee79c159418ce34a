"""Fitting to survey counts, and diagnosing a fit."""

from pathlib import Path

from harness import Measurement, kpfm

OBSERVATIONS = Path(__file__).resolve().parents[2] / "shared" / "observations"
TABLES = (OBSERVATIONS / "penguin_nests.csv", OBSERVATIONS / "fur_seal_pups.csv")


def measure() -> list[Measurement]:
    """Whole commands, compilation included. The real counts are used where they are at hand."""
    found = [Measurement("kpfm diagnose ml", kpfm("diagnose", "ml").seconds, "s")]
    if all(table.exists() for table in TABLES):
        targets = [word for table in ("benchmarks", *TABLES) for word in ("--targets", table)]
        what = "ml with the benchmarks, penguin nests and fur seal pups to 2026"
        for command, limit in (("condition", 120), ("diagnose", None)):
            seconds = kpfm(command, "ml", *targets).seconds
            found.append(Measurement(f"kpfm {command} {what}", seconds, "s", at_most=limit))
    return found
