"""The state-space fit: its gradient, and how it grows with the number of counts."""

import timeit
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from harness import Measurement, kpfm, scratch

if TYPE_CHECKING:
    from kpfm_jax.inference.state_space.density import Density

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


def made_up_density() -> "Density":
    """The posterior density of a fit to those counts, on the device."""
    import jax

    from kpfm_jax.analyses.update.evidence import gather
    from kpfm_jax.analyses.update.settings import UpdateSettings
    from kpfm_jax.core.notices import new_ledger
    from kpfm_jax.core.runtime import computation

    @computation
    def made() -> "Density":
        with new_ledger():
            evidence = gather(None, [made_up_counts(SERIES)], UpdateSettings())
            # Release 0.2.0, which is timed beside this one, takes the settings again.
            again = () if hasattr(evidence, "settings") else (UpdateSettings(),)
            return jax.device_put(evidence.problem(*again).density)

    return made()


def gradients() -> list[Measurement]:
    """The gradient that every step of a chain needs, and the Jacobian that shapes the chains."""
    import jax

    from kpfm_jax.core.runtime import computation, jit_gradient, jit_one_run
    from kpfm_jax.inference.state_space.chains import Whitening
    from kpfm_jax.inference.state_space.density import Density
    from kpfm_jax.inference.state_space.mode import _misfits_and_slopes

    def whitened(pair: tuple[Density, Whitening], position: jax.Array) -> jax.Array:
        density, whitening = pair
        return density.negative_log_density(whitening.forward(position)[0])

    @computation
    def timed() -> list[float]:
        density = made_up_density()
        point = np.zeros(density.size)
        pair = density, jax.device_put(Whitening.of(point, np.eye(density.size)))
        calls = (
            (jit_gradient(jax.value_and_grad(Density.negative_log_density, 1)), density, 500),
            (jit_gradient(jax.value_and_grad(whitened, 1)), pair, 500),
            (_misfits_and_slopes, density, 6),
            (jit_one_run(jax.jacfwd(Density.misfits, 1)), density, 6),
        )
        return [
            min(
                timeit.repeat(
                    lambda f=f, x=x: jax.block_until_ready(f(x, point)), number=1, repeat=n
                )
            )
            for f, x, n in calls
        ]

    gradient, in_a_chain, ours, plain = timed()
    return [
        Measurement("A gradient of the present-day posterior", 1000 * gradient, "ms"),
        Measurement("The same with the chains' whitening", in_a_chain / gradient, "times"),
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
        *gradients(),
        Measurement(f"kpfm update --quick, {SERIES * COUNTS_EACH:,} counts", few.seconds, "s", 180),
        Measurement("Time with ten times the counts", many.seconds / few.seconds, "×", 10),
        Measurement("Memory with ten times the counts", many.peak_mb / few.peak_mb, "×", 10),
    ]
