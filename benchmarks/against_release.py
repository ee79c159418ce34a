"""The wait for whole commands, over that of an earlier release, timed in turn.

Name a checkout of that release in KPFM_BASELINE. Without one, this measures nothing.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from harness import Measurement, kpfm, scratch


def measure() -> Iterator[Measurement]:
    if "KPFM_BASELINE" not in os.environ:
        return
    baseline = str(Path(os.environ["KPFM_BASELINE"]).resolve())

    def ratios(what: str, ours: str, theirs: str, most: float) -> Iterator[Measurement]:
        before, now = kpfm(*theirs.split(), checkout=baseline), kpfm(*ours.split())
        yield Measurement(f"A first `kpfm {ours}`", now.seconds, "s")
        yield Measurement(f"The same, over {what}", now.seconds / before.seconds, "times", most)

    today, paper = "present --options recent --tonnes 620000", "ns --options catch --scales 0.11"
    yield from ratios(f"the release's `risk {paper}`", f"risk {today}", f"risk {paper}", 2)
    yield from ratios("the release's", "run --quick", "run --quick", 0.5)

    before = kpfm("run", checkout=baseline)
    with scratch() as cache:
        for what, most in (("A first `kpfm run`", 0.5), ("A second, with a warm cache", 0.3)):
            now = kpfm("run", cache=cache)
            yield Measurement(what, now.seconds, "s")
            yield Measurement(
                "Over the release's first", now.seconds / before.seconds, "times", most
            )
            yield Measurement("Its peak memory", now.peak_mb, "MB", 2000)
        (study := cache / "study.toml").write_text("[risk]\ntrials = 4004\n", encoding="utf-8")
        growth = kpfm("run", study, cache=cache).peak_mb / now.peak_mb
        yield Measurement("Its peak memory at four times the trials", growth, "times", 1.3)

    def effective_draws_a_second(checkout: str) -> float:
        with scratch() as out:
            seconds = kpfm("sample", "joint", "--out", out, checkout=checkout).seconds
            return pd.read_csv(out / "posterior_checks.csv")["min_ess_bulk"][0] / seconds

    gain = effective_draws_a_second("") / effective_draws_a_second(baseline)
    yield Measurement(
        "The joint posterior's least ESS a second, over the release's", gain, "times", at_least=2
    )
