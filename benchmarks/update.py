"""The state-space fit: its gradient, and how it grows with the number of counts."""

import timeit

import numpy as np
import pandas as pd
from harness import Measurement, kpfm, scratch

SERIES, COUNTS_EACH = 300, 7


def made_up_counts(series: int) -> pd.DataFrame:
    """Colonies of three species in eight SSMUs, each species with a trend of its own."""
    generator, rows = np.random.default_rng(0), []
    trends = {"adelie": -0.03, "chinstrap": -0.01, "gentoo": 0.03}
    for number in range(series):
        species, area = [*trends][number % 3], (2, 3, 4, 5, 6, 7, 11, 12)[number % 8]
        logs = generator.normal(7, 1) + generator.normal(trends[species], 0.15, 57).cumsum()
        for year in generator.choice(57, COUNTS_EACH, replace=False):
            count = np.exp(generator.normal(logs[year], 0.15))
            rows.append((f"colony {number}", "penguins", species, area, 1970 + year, count))
    return pd.DataFrame(rows, columns=["series", "group", "species", "area", "year", "value"])


def _gradient() -> list[Measurement]:
    """The gradient that every step of a chain needs, and the Jacobian that shapes the chains."""
    import jax

    from kpfm_jax.analyses.update.evidence import gather
    from kpfm_jax.analyses.update.settings import UpdateSettings
    from kpfm_jax.core.notices import new_ledger
    from kpfm_jax.core.runtime import computation, jit_gradient, jit_one_run
    from kpfm_jax.inference.state_space.density import Density
    from kpfm_jax.inference.state_space.mode import _misfits_and_slopes

    @computation
    def timed() -> list[float]:
        with new_ledger():
            evidence = gather(None, [made_up_counts(SERIES)], UpdateSettings())
            density = jax.device_put(evidence.problem(UpdateSettings()).density)
        point = np.zeros(density.space.size)
        gradient = jit_gradient(jax.value_and_grad(Density.energy, 1))
        plain = jit_one_run(jax.jacfwd(Density.misfits, 1))
        return [
            min(
                timeit.repeat(
                    lambda f=f: jax.block_until_ready(f(density, point)), number=1, repeat=n
                )
            )
            for f, n in ((gradient, 500), (_misfits_and_slopes, 6), (plain, 6))
        ]

    gradient, ours, plain = timed()
    return [
        Measurement("A gradient of the present-day posterior", 1000 * gradient, "ms"),
        Measurement("Its Jacobian, over that by `jax.jacfwd`", ours / plain, "times"),
    ]


def measure() -> list[Measurement]:
    """Whole commands, compilation included."""
    runs = []
    with scratch() as folder:
        for series in (SERIES, 10 * SERIES):
            made_up_counts(series).to_csv(folder / "counts.csv", index=False)
            runs.append(kpfm("update", "--quick", "--targets", folder / "counts.csv"))
    few, many = runs
    return [
        *_gradient(),
        Measurement(f"kpfm update --quick, {SERIES * COUNTS_EACH:,} counts", few.seconds, "s", 180),
        Measurement("Time with ten times the counts", many.seconds / few.seconds, "×", 10),
        Measurement("Memory with ten times the counts", many.peak_mb / few.peak_mb, "×", 10),
    ]
