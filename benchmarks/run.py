"""Run benchmarks and print their figures: `python benchmarks/run.py [TOPIC...]`."""

import os
import platform
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from harness import Measurement


def row(found: Measurement) -> str:
    """A line of a Markdown table."""
    aim, met = "", True
    if found.at_most is not None:
        aim, met = f"at most {found.at_most:g}", found.value <= found.at_most
    if found.at_least is not None:
        aim, met = f"at least {found.at_least:g}", found.value >= found.at_least
    value = f"{found.value:,.0f}" if found.value >= 100 else f"{found.value:.3g}"
    return f"| {found.what} | {value} {found.unit} | {aim}{'' if met else ': MISSED'} |"


def main() -> None:
    """Run the topics named, or all."""
    known = sorted({path.stem for path in Path(__file__).parent.glob("*.py")} - {"run", "harness"})
    if set(sys.argv[1:]) - set(known):
        sys.exit(f"Choose from: {', '.join(known)}.")
    cores = len(os.sched_getaffinity(0))
    print(f"{platform.machine()}, {cores} cores, Python {platform.python_version()}", end="")
    print(f", jax {version('jax')}\n\n| What | Measured | Aim |\n|---|---|---|", flush=True)
    for topic in sys.argv[1:] or known:
        for found in import_module(topic).measure():
            print(row(found), flush=True)


if __name__ == "__main__":
    main()
