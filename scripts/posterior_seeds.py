"""The checks of the default joint posterior, as `kpfm run` samples it, under seeds 0 to 9.

`python scripts/posterior_seeds.py seeds.csv` writes the table again as each seed ends. It takes
about twenty minutes of processor time, and exits with status 1 if any seed fails.
"""

import sys
from pathlib import Path

import pandas as pd

import kpfm_jax

SEEDS = range(10)


def checks_under(seed: int) -> pd.DataFrame:
    """One row: the posterior's checks, what a draw cost, and anything that the user was told."""
    sampled = kpfm_jax.sample("joint", seed=seed)
    statistics = sampled.posteriors["joint"].data["sample_stats"]
    return sampled.posterior_checks.assign(
        seed=seed,
        gradients_a_draw=float(statistics["n_steps"].mean()),
        warnings=" ".join(sampled.warnings),
    )


def main(path: Path) -> int:
    """Sample under each seed in turn."""
    rows = []
    for seed in SEEDS:
        rows.append(checks_under(seed))
        pd.concat(rows).to_csv(path, index=False)
    return 0 if pd.concat(rows)["passed"].all() else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
