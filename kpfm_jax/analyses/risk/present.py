"""What a state-space posterior adds to the risks: their dependence on movement, and halving."""

from dataclasses import replace
from itertools import pairwise

import jax
import numpy as np
import pandas as pd

from kpfm_jax.analyses.risk.settings import RiskSettings
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.models.places import STOCK_COLUMNS, without_blank_species
from kpfm_jax.models.present.model import Present
from kpfm_jax.trials import tables
from kpfm_jax.trials.driver import runners_of
from kpfm_jax.trials.grid import merge, run_grid
from kpfm_jax.trials.jobs import GridCell, Job, projection_starts, with_cells
from kpfm_jax.trials.metrics import is_finite
from kpfm_jax.trials.projection import Outcome

MOST_LEVELS = 4
# The shares of the draws under the log-uniform prior at which the bands of mu meet. They are
# narrow at the low end, where risk changes fastest.
BAND_EDGES = (0.0, 0.03, 0.1, 0.25, 0.5, 0.75, 1.0)
TRIALS_A_CHUNK = 256


def key_cells(cells: list[GridCell]) -> list[GridCell]:
    """Those in tonnes, if any; and of many levels, the few that are nearest the trigger level."""
    cells = [cell for cell in cells if cell.level.tonnes is not None] or cells
    levels = sorted({cell.level for cell in cells}, key=lambda x: (abs(x.share_of_trigger - 1), x))
    kept = levels if len(levels) <= MOST_LEVELS else levels[:1]
    return [cell for cell in cells if cell.level in kept]


def risk_by_movement(
    model: Present,
    log_uniform: Present,
    risk: pd.DataFrame,
    job: Job,
    cells: list[GridCell],
    settings: RiskSettings,
    engine: Engine,
) -> pd.DataFrame:
    """The `risk` of `model` again under the other prior of mu, and within bands of mu.

    Given mu, the posterior is the same under both priors, so a band pools the draws of both.
    """
    own, other = (one.last_states["mu"] for one in (model, log_uniform))
    pooled = {
        k: np.concatenate([v, log_uniform.last_states[k]]) for k, v in model.last_states.items()
    }
    both, job = replace(model, last_states=pooled), with_cells(job, [model], cells)
    starts = {split: projection_starts(both, split, both.size) for split in job.cases[0].unfished}

    def of_members(members: np.ndarray, trials: int) -> pd.DataFrame:
        taken = jax.tree.map(lambda x: x if x.shape[-1] == 1 else x[..., members], starts)
        sums = run_grid(
            job.with_each_case(projection_starts=taken),
            range(trials),
            settings,
            engine,
            "By movement",
        )
        return tables.risk_table([model], cells, sums, average=False)

    def labelled(table: pd.DataFrame, prior: str, mu: np.ndarray, *ends: float) -> pd.DataFrame:
        low, high = ends or np.quantile(mu, tables.INTERVAL)
        inside = [np.mean((low <= one) & (one < high)) if ends else np.nan for one in (own, other)]
        return table.assign(
            mu_prior=prior,
            mu_low=low,
            mu_median=np.median(mu),
            mu_high=high,
            draws=len(mu),
            chance_if_uniform=inside[0],
            chance_if_log_uniform=inside[1],
        )

    whole = of_members(np.arange(model.size, both.size), settings.trials)
    main = whole.drop(columns=["risk", "se"]).merge(risk[whole.columns])
    blocks = [labelled(main[whole.columns], "uniform", own), labelled(whole, "log-uniform", other)]
    mu = pooled["mu"]
    edges = np.unique([mu.min(), *np.quantile(other, BAND_EDGES[1:-1]), np.nextafter(mu.max(), 2)])
    for low, high in pairwise(edges):
        if len(members := np.flatnonzero((low <= mu) & (mu < high))):
            table = of_members(members, min(settings.trials, TRIALS_A_CHUNK))
            blocks.append(labelled(table, "band", mu[members], low, high))
    return pd.concat(blocks, ignore_index=True)


@jax.jit
def _after_fishing(fished: Outcome, unfished: Outcome) -> tuple[Array, Array, Array]:
    return is_finite(fished, unfished), fished.after_fishing, unfished.after_fishing


def _count_halvings(job: Job, trials: range) -> Arrays:
    ok, *after = runners_of(job)[0].compared(_after_fishing, trials)
    adults = next(iter(job.cases[0].projection_starts.values())).state.predators
    half = adults[:, np.array(trials) % adults.shape[1]] / 2
    fished, unfished = (((one < half) & ok[:, None]).sum(axis=-1) for one in after)
    return {"ok": ok.sum(axis=-1), "fished": fished, "unfished": unfished}


def halving(
    model: Present, job: Job, cells: list[GridCell], trials: int, engine: Engine
) -> pd.DataFrame:
    """The chance that each stock ends the years of fishing below half of its last abundance."""
    job = with_cells(job, [model], cells)
    chunks = [
        range(trials)[first : first + TRIALS_A_CHUNK] for first in range(0, trials, TRIALS_A_CHUNK)
    ]
    sums = merge(run_chunks(_count_halvings, job, chunks, engine, "Halving"))
    stocks = without_blank_species(pd.DataFrame(model.layout.stock_names, columns=STOCK_COLUMNS))
    ok = np.where(sums["ok"] > 0, sums["ok"], np.nan)[:, None]
    table = tables.cell_labels(model.name, cells).merge(stocks, how="cross")
    return table.assign(**{name: (sums[name] / ok).ravel() for name in ("fished", "unfished")})
