"""Point fits of any operating model: checked first, and then run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import notify
from kpfm_jax.core.progress import tracked
from kpfm_jax.core.runtime import in_threads, usable_cores
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.inference.observations.abundances import Abundances
from kpfm_jax.inference.optimise.descent import held_at, whole_range
from kpfm_jax.inference.optimise.fits import Fits, not_converged, tabulate
from kpfm_jax.inference.optimise.objectives import B2Objective, Objective, objective_for
from kpfm_jax.inference.optimise.search import Search, search
from kpfm_jax.inference.priors import NOT_OBSERVATIONS
from kpfm_jax.inference.problem import Problem, problem_for
from kpfm_jax.inference.settings import FitSettings, target_sources
from kpfm_jax.inference.targets.loading import TargetsGiven, load_targets
from kpfm_jax.models.kpfm.model import JOINT
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.models.unknowns import named


@dataclass(frozen=True)
class PreparedFit:
    """One model's fit, checked and ready to run."""

    plain: Problem  # before priors have narrowed any unknown's range
    objective: Objective
    stages: list[tuple[Objective, np.ndarray]]  # earlier fits, and which unknowns each holds

    def search(self, starts: int, seed: int) -> Search:
        """Run the earlier stages, then the search, with their result as its first start."""
        first: list[np.ndarray] = []
        for objective, held in self.stages:
            start = first[0] if first else objective.problem.starts.centre
            search_range = held_at(whole_range(objective.problem), held, start)
            first = [objective.descend(start, search_range).coordinates]
        return search(self.objective, starts, seed, first=first)

    def fitted(self, found: Search) -> OperatingModel:
        """The model with the fitted values. It warns of any recorded catch that it cannot take."""
        model = self.objective.problem.fitted(found.best.coordinates)
        if not found.best.converged:
            return replace(model, caveats=(not_converged(model.name),))
        model.check_catch_is_taken()
        return model


def prepare_fit(
    model: OperatingModel, targets: Sequence[TableSource], settings: FitSettings
) -> PreparedFit:
    """Read and check everything that one model's fit needs."""
    if model.label == JOINT:
        raise InputError("`joint` has only a posterior. Use `kpfm sample`, or name a scenario.")
    problem = problem_for(model, targets, settings)
    objective, layout = objective_for(problem, settings), problem.model.layout
    stages = []
    for stage in settings.first_stages:
        given = load_targets(stage.targets, layout, layout.last_year, own_terms=settings.terms)
        direct = Abundances.in_order(given.rows)
        for kind, count in given.rows.drop(direct.index)["kind"].value_counts().items():
            notify(
                f"{count:,} counts of kind {kind} are not used in an earlier stage, which takes "
                "only ratios and abundances."
            )
        if given.interpolated and not isinstance(objective, B2Objective):
            raise InputError(NOT_OBSERVATIONS)
        earlier = objective.problem.with_targets(replace(given, rows=direct))
        free = named(stage.free, earlier.unknowns, "free in an earlier stage")
        held = np.array([unknown not in free for unknown in earlier.unknowns])
        stages.append((replace(objective, problem=earlier), held))
    return PreparedFit(problem, objective, stages)


def fit_each(
    models: Sequence[OperatingModel], targets: TargetsGiven, settings: FitSettings, seed: int
) -> tuple[Fits, list[OperatingModel]]:
    """The tables of the fits, and the models with their fitted values."""
    # Every input is read before anything is fitted, so that a mistake shows at once.
    prepared = [prepare_fit(model, target_sources(targets), settings) for model in models]
    # Like scenarios wait for one compilation, so more threads than cores keep the cores busy.
    searches = tracked(
        in_threads(lambda job: job.search(settings.starts, seed), prepared, 2 * usable_cores()),
        "Conditioning",
        len(prepared),
    )
    fitted = [job.fitted(found) for job, found in zip(prepared, searches, strict=True)]
    return tabulate([job.objective for job in prepared], searches), fitted
