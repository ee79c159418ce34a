"""Each stock's path through the projection, with and without fishing."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.management.options import own_level
from kpfm_jax.models.places import STOCK_COLUMNS, without_blank_species
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.trials.driver import runners_of
from kpfm_jax.trials.jobs import UNFISHED, GridCell, Job, with_cells
from kpfm_jax.trials.metrics import is_finite
from kpfm_jax.trials.projection import Outcome
from kpfm_jax.trials.tables import QUANTILES, cell_labels, with_total_tonnes

MOST_TRIALS = 256  # paths are for the eye


def future_table(
    models: list[OperatingModel], job: Job, cells: list[GridCell], trials: int, engine: Engine
) -> pd.DataFrame:
    """Adults after each year's first step: unfished, and at limits in tonnes or a plan's own.

    If no cell has such a limit, it is in all of them.
    """
    cells = [
        c for c in cells if c.level.tonnes is not None or c.level == own_level(c.plan)
    ] or cells
    job = with_cells(job, models, cells).keeping(adults=True)
    tasks = [(index, min(trials, MOST_TRIALS)) for index in range(len(models))]
    chunks = run_chunks(_bands, job, tasks, engine, "Futures")
    tables = []
    for model, case, bands in zip(models, job.cases, chunks, strict=True):
        years = pd.DataFrame({"year": model.layout.last_year + 1 + np.arange(case.design.years)})
        stocks = pd.DataFrame(model.layout.stock_names, columns=STOCK_COLUMNS)
        labels = cell_labels(model.name, [UNFISHED, *cells]).merge(years, how="cross")
        labels = labels.merge(without_blank_species(stocks), how="cross")
        tables.append(labels.assign(**{name: values.ravel() for name, values in bands.items()}))
    table = with_total_tonnes(pd.concat(tables, ignore_index=True), models, cells)
    table["effect_median"] = table.pop("effect_median")
    return table


@jax.jit
def _adults(fished: Outcome, unfished: Outcome) -> Array:
    assert fished.adults is not None and unfished.adults is not None
    both = jnp.stack([fished.adults, unfished.adults])
    return jnp.where(is_finite(fished, unfished), both, jnp.nan)


def _bands(job: Job, task: tuple[int, int]) -> Arrays:
    """Each column [unfished then cell, year, stock] of one model."""
    model, trials = task
    adults = runners_of(job)[model].compared(_adults, range(trials))
    each = [adults[0, 1], *adults[:, 0]]
    bands = np.full((len(QUANTILES), len(each), *adults.shape[2:-1]), np.nan, np.float32)
    effect = np.full_like(bands[0], np.nan)
    for cell, (own, unfished) in enumerate(zip(each, [adults[0, 1], *adults[:, 1]], strict=True)):
        if (ok := np.isfinite(own).all(axis=(0, 1))).any():
            # Sorting first makes finding the quantiles several times quicker.
            bands[:, cell] = np.quantile(np.sort(own[..., ok]), [*QUANTILES.values()], axis=-1)
            ratios = np.divide(own, unfished, out=np.ones_like(own), where=unfished > 0)
            effect[cell] = np.median(np.sort(ratios[..., ok]), axis=-1)
    return dict(zip(QUANTILES, bands, strict=True)) | {"effect_median": effect}
