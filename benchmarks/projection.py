"""The speed of projections: per trial, on two cores, as a whole command, and at ten times the size.

It runs on a GPU if JAX finds one. The yardstick is an optional program whose last line starts with
its microseconds per trial. Name it in KPFM_YARDSTICK, or keep it beside the checkout.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from harness import Measurement, kpfm, python, scratch

BESIDE_CHECKOUT = Path(__file__).resolve().parents[2] / "shared" / "yardstick" / "run"
YARDSTICK = Path(os.environ.get("KPFM_YARDSTICK", BESIDE_CHECKOUT)).resolve()
TRIALS = 49_152  # whole blocks on any device; each is run fished and unfished
REPEATS = 5  # the best counts, for us and for the yardstick


def measure() -> list[Measurement]:
    """Time `kpfm risk` as a whole, and then a single trial and a single gradient."""
    with scratch() as cache:
        found = _whole_commands(cache)
        one = json.loads(python(Path(__file__).resolve(), "all", cache=cache, cores=[0]).output)
        where = "one core" if one["platform"] == "cpu" else one["platform"].upper()
        if "yardstick" in one:
            found.append(Measurement("A trial of the C yardstick", one["yardstick"], "µs"))
        for precision, most in (("float64", 1.0), ("float32", 0.5)):
            found.append(Measurement(f"A trial in {precision}, {where}", one[precision], "µs"))
            if "yardstick" in one:
                ratio = one[precision] / one["yardstick"]
                found.append(Measurement("The same, over the yardstick", ratio, "times", most))
        if one["platform"] == "cpu" and len(os.sched_getaffinity(0)) > 1:
            two = python(Path(__file__).resolve(), "float64", cache=cache, cores=[0, 1])
            gain = one["float64"] / json.loads(two.output)["float64"]
            found.append(Measurement("Speed on two cores, over one", gain, "times", at_least=1.7))
            if "yardstick" in one:
                found.append(Measurement("The same for two yardsticks", _yardstick_gain(), "times"))
        found.append(Measurement(f"A gradient of the history, {where}", one["gradient"], "µs"))
    return found


def _whole_commands(cache: Path) -> list[Measurement]:
    cold, warm = kpfm("risk", cache=cache), kpfm("risk", cache=cache)
    larger = kpfm("risk", "--trials", 10_010, cache=cache)
    helping = min(kpfm("--help").seconds for _ in range(REPEATS))
    return [
        Measurement("`kpfm --help`", helping, "s", 0.5),
        Measurement("`kpfm risk` (292,292 trials), compiling afresh", cold.seconds, "s", 25),
        Measurement("The same, from the compilation cache", warm.seconds, "s", 15),
        Measurement("Its peak memory", max(cold.peak_mb, warm.peak_mb), "MB", 2000),
        Measurement("Time at ten times the trials", larger.seconds / warm.seconds, "times", 11),
        Measurement("Memory at ten times the trials", larger.peak_mb / warm.peak_mb, "times", 1.3),
    ]


def _microseconds(call: Callable[[], Any], units: int) -> float:
    began = time.perf_counter()
    call()
    return (time.perf_counter() - began) / units * 1e6


def _trial(precision: str) -> Callable[[], float]:
    """The whole public call, from reading the scenario to the table of risks."""
    from kpfm_jax import assess_risk

    settings = {"options": "catch", "scales": [1], "trials": TRIALS, "precision": precision}
    return lambda: _microseconds(lambda: assess_risk("ml", **settings), 2 * TRIALS)


def _gradient() -> Callable[[], float]:
    """By the parameters that a fit frees."""
    import jax

    from kpfm_jax import load_scenario
    from kpfm_jax.core.runtime import computation
    from kpfm_jax.models.kpfm.history import History

    ml = load_scenario("ml")

    @jax.jit
    @jax.grad
    def gradient(free: dict[str, Any], given: Any) -> Any:
        run = History(ml.structure).run(given._replace(**free))
        return jax.numpy.log(run.yearly.abundance).mean()

    @computation
    def timed() -> float:
        given = jax.device_put(ml.parameters)
        free = {name: getattr(given, name) for name in ("rpeak", "speak", "jphi")}
        return _microseconds(
            lambda: [jax.block_until_ready(gradient(free, given)) for _ in range(500)], 500
        )

    return timed


def _yardstick() -> float:
    printed = subprocess.run([YARDSTICK], capture_output=True, text=True, check=True).stdout
    return float(printed.splitlines()[-1].split()[0])


def _yardstick_gain() -> float:
    """What a second core gives two separate programs, and so the most that it could give us."""
    with ThreadPoolExecutor(2) as pool:
        rounds = [
            (_yardstick(), sum(pool.map(lambda _: _yardstick(), range(2))) / 2)
            for _ in range(REPEATS)
        ]
    alone, together = map(min, zip(*rounds, strict=True))
    return 2 * alone / together


def _in_this_process(which: str) -> dict[str, Any]:
    """The timings take turns, so that a slow spell of the machine falls on all alike."""
    import jax

    timers = {"float64": _trial("float64")}
    if which == "all":
        timers |= {"float32": _trial("float32"), "gradient": _gradient()}
        if "KPFM_YARDSTICK" in os.environ or YARDSTICK.exists():
            timers["yardstick"] = _yardstick
    # The first round compiles.
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(1 + REPEATS)][1:]
    best = {name: min(each[name] for each in rounds) for name in timers}
    return best | {"platform": jax.default_backend()}


if __name__ == "__main__":
    print(json.dumps(_in_this_process(sys.argv[1])))
