"""What a state-space posterior adds: risk against movement and against local depletion."""

from dataclasses import replace
from itertools import starmap

import numpy as np
import pandas as pd

from kpfm_jax.analyses.risk.settings import RiskSettings
from kpfm_jax.core.engine.chunks import Engine
from kpfm_jax.core.progress import tracked
from kpfm_jax.files.posterior import Posterior
from kpfm_jax.files.present import STATE_GROUPS, mu_priors_of, present_model
from kpfm_jax.inference.sample.posterior_tables import quantiles
from kpfm_jax.management.options import own_level
from kpfm_jax.management.settings import CCAMLR_TONNES
from kpfm_jax.models.present.model import Present
from kpfm_jax.trials import tables
from kpfm_jax.trials.grid import run_grid
from kpfm_jax.trials.jobs import GridCell, Job, projection_starts, with_cells

MOST_LEVELS = 4
TRIALS_A_CHUNK = 256
HELD_DEPLETIONS = (0.0, 0.5, 1.0, 2.5, 5.0, 10.0)


def key_places(cells: list[GridCell]) -> list[int]:
    """The positions of the cells that are worked out in most detail.

    They are those in tonnes or rates, if any; of many such levels, CCAMLR's or the nearest to them.
    A plan at its own limit is always among them.
    """
    shared = [cell.level for cell in cells if cell.level != own_level(cell.plan)]
    shared = [level for level in shared if level.scale is None or level.harvest_rate] or shared
    levels = sorted({*shared}, key=lambda x: (abs(x.share_of_trigger - 1), x.share_of_trigger))
    kept = levels if len(levels) <= MOST_LEVELS else levels[:1]
    kept = [*kept, *(level for level in levels if level.tonnes in CCAMLR_TONNES)]
    return [i for i, cell in enumerate(cells) if cell.level in (*kept, own_level(cell.plan))]


def risk_by_movement(
    model: Present,
    posterior: Posterior,
    risk: pd.DataFrame,
    job: Job,
    cells: list[GridCell],
    settings: RiskSettings,
    engine: Engine,
) -> pd.DataFrame:
    """The `risk` of `model` again under the other prior of mu, and with mu held at some values."""
    job = with_cells(job, [model], cells)
    main_prior, *other_priors = mu_priors_of(posterior)

    def with_states_of(name: str) -> Present:
        return replace(model, last_states=present_model(posterior, STATE_GROUPS[name]).last_states)

    others = [(prior, with_states_of(prior)) for prior in other_priors]
    mus = {prior: one.last_states["mu"] for prior, one in [(main_prior, model), *others]}
    if STATE_GROUPS["held"] in posterior.data.children:
        held = with_states_of("held")
        mu = held.last_states["mu"]
        others += [("held", held.with_members(mu == value)) for value in np.unique(mu)]

    def labelled(table: pd.DataFrame, prior: str, mu: np.ndarray) -> pd.DataFrame:
        ends = {f"mu_{name}": float(f"{x:.4g}") for name, x in quantiles(mu).items()}
        below = {
            f"chance_below_if_{name.replace('-', '_')}": np.mean(own < mu[0])
            for name, own in mus.items()
        }
        return table.assign(
            mu_prior=prior, **ends, draws=len(mu), **below if prior == "held" else {}
        )

    def of_one(prior: str, one: Present) -> pd.DataFrame:
        trials = min(settings.trials, TRIALS_A_CHUNK) if prior == "held" else settings.trials
        table = _risk_of_variant(one, job, cells, trials, settings, engine)
        return labelled(table, prior, one.last_states["mu"])

    blocks = tracked(starmap(of_one, others), "Risk by krill movement", len(others))
    keys = tables.cell_labels(model.name, cells)
    main = keys.merge(risk).drop(columns=[*tables.SPREAD_COLUMNS, "unfished_risk"])
    return pd.concat([labelled(main, main_prior, mus[main_prior]), *blocks], ignore_index=True)


def risk_by_depletion(
    model: Present, job: Job, cells: list[GridCell], settings: RiskSettings, engine: Engine
) -> pd.DataFrame | None:
    """The risks with local depletion held at some values, if the model estimates it.

    The draws are not fitted again, since the data hardly inform it.
    """
    if (fitted := model.last_states.get("local_depletion")) is None:
        return None
    job = with_cells(job, [model], cells)

    def held_at(value: float) -> pd.DataFrame:
        states = {**model.last_states, "local_depletion": np.full_like(fitted, value)}
        one = replace(model, last_states=states)
        table = _risk_of_variant(one, job, cells, settings.trials, settings, engine)
        return table.assign(local_depletion=value, chance_below=np.mean(fitted < value))

    blocks = tracked(map(held_at, HELD_DEPLETIONS), "Risk by depletion", len(HELD_DEPLETIONS))
    return pd.concat(blocks, ignore_index=True)


def _risk_of_variant(
    model: Present,
    job: Job,
    cells: list[GridCell],
    trials: int,
    settings: RiskSettings,
    engine: Engine,
) -> pd.DataFrame:
    """The risks of a job's cells, for other draws than those that the job was made for."""
    years = job.cases[0].design.years
    starts = {
        split: projection_starts(model, split, trials, years)
        for split in job.cases[0].projection_starts
    }
    own = job.with_each_case(projection_starts=starts).shaped_like(job)
    sums = run_grid(own, range(trials), settings, engine, "Projecting")
    return tables.risk_table([model], cells, sums, average=False)
