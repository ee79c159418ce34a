"""The shares of a limit by unit and period: the last part of CCAMLR's revised approach."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.operating_models import ModelSettings, ModelSource, models_to_project
from kpfm_jax.analyses.overlap.settings import OverlapSettings
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.files.overlap_cells import Cells, load_cells
from kpfm_jax.files.posterior import MAX_DRAWS, PosteriorSource
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.management import overlap as method
from kpfm_jax.management.coverage import ssmus_within
from kpfm_jax.management.settings import OVERLAP
from kpfm_jax.models.dynamics import Feeding
from kpfm_jax.models.partition import Partition
from kpfm_jax.models.places import PRESENT
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.trials.jobs import projection_starts
from kpfm_jax.trials.settings import ProjectionSettings
from kpfm_jax.trials.tables import INTERVAL

SHARES = {"alpha": "baseline", "alpha_desirable": "desirable"}


@dataclass(frozen=True, eq=False)
class Overlap(Result):
    """What `overlap` returns. Each table is saved as a CSV file of the same name."""

    overlap: pd.DataFrame
    regional_overlap: pd.DataFrame
    areas: pd.DataFrame | None


@analysis
def overlap(
    scenario: ModelSource | None = None,
    *,
    parameters: TableSource | None = None,
    posterior: PosteriorSource | None = None,
    model: str | None = None,
    model_settings: ModelSettings = None,
    settings: OverlapSettings,
) -> Overlap:
    """Each cell's overlap index, and its share of a catch limit.

    The cells are your own `cells`, or a model's SSMUs and seasons in the last year of its history:
    by default, those of `present`. Under a posterior, each value is a mean over the draws.
    """
    of_a_model = any(
        x is not None for x in (scenario, parameters, posterior, model, model_settings)
    )
    if settings.cells is not None:
        if of_a_model:
            raise InputError("Give either your own `cells` or a model's, and not both.")
        cells = load_cells(settings.cells)
        feeding = Feeding(*np.array(cells.feeding)[..., None])
        return _analysed(cells._replace(feeding=feeding), settings.tonnes, None)
    if scenario is None and posterior is None and "inputs" not in (model_settings or {}):
        if of_a_model:
            raise InputError("Name the scenario that these settings are for.")
        scenario = PRESENT
    sources = None if scenario is None else [scenario]
    (one,) = models_to_project(
        sources, ProjectionSettings(), parameters, posterior, model, model_settings
    )
    return _analysed(_cells_of(one, settings), settings.tonnes, one)


def _cells_of(model: OperatingModel, settings: OverlapSettings) -> Cells:
    model.refuse_unusable([OVERLAP])
    layout = model.layout
    inside, juvenile = (
        ssmus_within(settings.within, layout),
        method.juveniles_in(model, settings.juvenile),
    )
    model.check_catch_is_taken()
    feeding = projection_starts(model, Partition(layout.n_ssmus), MAX_DRAWS, years=1).truth.feeding
    values = np.array(np.broadcast_arrays(*feeding or ()))[:, :, inside]
    if not np.isfinite(values).all():
        raise NumericalError(f"The history of {model.name} gave numbers that are not finite.")
    past = method.past_catch_shares(model, inside)
    equal = np.full((len(layout.seasons), 1), 1 / len(layout.seasons))
    return Cells(
        periods=[layout.seasons[season] for season in layout.season_order],
        units=(np.flatnonzero(inside) + 1).tolist(),
        is_given=np.ones_like(juvenile[:, inside], bool),
        feeding=Feeding(*values),
        juvenile=juvenile[:, inside],
        catch_share=None if past is None else past[:, inside],
        years=equal,
        weight=equal,
    )


def _analysed(cells: Cells, limit_t: float | None, model: OperatingModel | None) -> Overlap:
    """The tables, from cells whose `feeding` ends in an axis of members."""
    feeding, years, weight = cells.feeding, cells.years[..., None], cells.weight[..., None]
    index = method.overlap_index(feeding, years, cells.juvenile[..., None])
    columns: dict[str, Array] = {
        "index": index,
        "alpha": method.overlap_shares(feeding.krill_t, index, weight),
    }
    inputs = feeding._asdict() | {"juvenile": cells.juvenile[..., None], "years": years}
    if cells.catch_share is not None:
        past = method.with_idle_periods(cells.catch_share, np.ones(len(cells.units)))[..., None]
        desirability = method.DESIRABILITY(past)
        columns["alpha_desirable"] = method.overlap_shares(
            feeding.krill_t, index, weight * desirability
        )
        inputs |= {"catch_share": past, "desirability": desirability}
    shares = {name: np.asarray(columns[name]) for name in SHARES if name in columns}
    if feeding.krill_t.shape[-1] > 1:
        ends = np.quantile(shares["alpha"], INTERVAL, axis=-1, keepdims=True)
        columns |= dict(zip(("alpha_low", "alpha_high"), ends, strict=True))
    if limit_t is not None:
        columns |= {
            name.replace("alpha", "limit") + "_t": limit_t * x for name, x in shares.items()
        }
    for kind, demand_t in (("land", feeding.land_demand_t), ("pelagic", feeding.pelagic_demand_t)):
        columns[f"index_{kind}"] = method.predator_index(demand_t, feeding.krill_t, years)

    period, unit = np.nonzero(cells.is_given)
    table = pd.DataFrame(
        {"unit": np.array(cells.units)[unit], "period": np.array(cells.periods)[period]}
        | {
            name: np.broadcast_to(np.mean(values, axis=-1), cells.is_given.shape)[period, unit]
            for name, values in (columns | inputs).items()
        }
    )
    regional = pd.DataFrame(
        (SHARES[name], float((alpha * index).sum(axis=(0, 1)).mean()) if alpha.any() else np.nan)
        for name, alpha in shares.items()
    ).set_axis(["shares", "index"], axis=1)
    notes = [
        f"The {SHARES[name]} shares allocate nothing: every cell has no krill, no weight or an "
        "overlap index of 1. Check that krill and demand are both in tonnes."
        for name, alpha in shares.items()
        if not alpha.any()
    ]
    if model is None:
        return Overlap(table, regional, None, warnings=notes)
    regional.insert(0, "scenario", model.name)
    return Overlap(table, regional, model.area_table(), warnings=[*model.caveats, *notes])
