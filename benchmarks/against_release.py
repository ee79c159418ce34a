"""Trials, a gradient and a whole fit, over those of release 0.2.0, timed in turn.

Name a checkout of that release in KPFM_BASELINE. Without one, this measures nothing.
"""

import os
import statistics
import subprocess
import sys
import timeit
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from harness import Measurement, kpfm, scratch
from update import SERIES, made_up_counts, made_up_density

PAIRS = 15
CALLS = {
    "ml": "A trial of `ml`",
    "present": "A trial of `present`",
    "gradient": "A gradient of the present-day posterior",
}


def measure() -> Iterator[Measurement]:
    if "KPFM_BASELINE" not in os.environ:
        return
    baseline = str(Path(os.environ["KPFM_BASELINE"]).resolve())
    with _timer(baseline) as before, _timer(str(Path(__file__).resolve().parents[1])) as now:
        for name, what in CALLS.items():
            _, *ratios = (now(name) / before(name) for _ in range(1 + PAIRS))  # The first compiles.
            yield Measurement(
                f"{what}, over the release's", statistics.median(ratios), "times", 1.05
            )

    with scratch() as folder:
        made_up_counts(SERIES).to_csv(folder / "counts.csv", index=False)
        arguments = "update", "--quick", "--targets", folder / "counts.csv"
        theirs, ours = kpfm(*arguments, checkout=baseline), kpfm(*arguments)
    yield Measurement("A first `kpfm update --quick`", ours.seconds, "s")
    yield Measurement("Over the release's", ours.seconds / theirs.seconds, "times")


@contextmanager
def _timer(checkout: str) -> Iterator[Callable[[str], float]]:
    """A function that times one of `CALLS`, in a process of this checkout on the first core."""
    core = min(os.sched_getaffinity(0))
    with subprocess.Popen(
        [sys.executable, Path(__file__).resolve()],
        env=os.environ | {"PYTHONPATH": checkout, "KPFM_CACHE": "off"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: os.sched_setaffinity(0, [core]),
    ) as process:

        def seconds(name: str) -> float:
            print(name, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds


def _serve() -> None:
    """Time each call that is named on standard input."""
    import jax
    import numpy as np

    from kpfm_jax import assess_risk
    from kpfm_jax.core.runtime import computation, jit_gradient

    density = made_up_density()
    spread = {"spread_draws": 2, "spread_trials": 2}
    if hasattr(density, "energy"):  # the release's names
        function, point = type(density).energy, np.zeros(density.space.size)
    else:
        function, point = type(density).negative_log_density, np.zeros(density.size)
        spread["hypotheses"] = "none"
    gradient = jit_gradient(jax.value_and_grad(function, 1))
    calls = {
        "ml": lambda: assess_risk("ml", options="catch", scales=1, trials=16_384),
        "present": lambda: assess_risk("present", options="catch", scales=1, trials=8192, **spread),
        "gradient": computation(
            lambda: [jax.block_until_ready(gradient(density, point)) for _ in range(500)]
        ),
    }
    for name in sys.stdin:
        print(timeit.timeit(calls[name.strip()], number=1), flush=True)


if __name__ == "__main__":
    _serve()
