"""The wait for `kpfm run`: its first page, its end and its memory, with nothing compiled.

With a checkout of release 0.2.0 in KPFM_BASELINE, the times are also given over that release's.
"""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import Measurement, kpfm, scratch


def measure() -> list[Measurement]:
    with scratch() as folder, ThreadPoolExecutor(1) as pool:
        began = time.perf_counter()
        running = pool.submit(kpfm, "run", "--out", folder, cores=(0, 1))
        while not (running.done() or (folder / "report.html").exists()):
            time.sleep(0.2)
        first_page, whole = time.perf_counter() - began, running.result()
    rows = [
        Measurement("`kpfm run`, two cores, cold: the first page", first_page, "s"),
        Measurement("the whole run", whole.seconds, "s", at_most=300),
        Measurement("its peak memory", whole.peak_mb, "MB", at_most=2000),
    ]
    if "KPFM_BASELINE" in os.environ:
        baseline = str(Path(os.environ["KPFM_BASELINE"]).resolve())
        before = kpfm("run", cores=(0, 1), checkout=baseline).seconds
        rows += [
            Measurement("the first page, over all of 0.2.0's", first_page / before, "times", 1 / 3),
            Measurement("the whole run, over the same", whole.seconds / before, "times", 1.15),
        ]
    return rows
