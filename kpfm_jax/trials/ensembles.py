"""What a projection is run under: one scenario, or a posterior's many versions of one."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.labels import area_number
from kpfm_jax.files.scenarios.estimates import apply_parameters
from kpfm_jax.files.scenarios.sources import load_scenarios
from kpfm_jax.files.tabular.mapping import as_list
from kpfm_jax.models.kpfm.catch_taken import DRAWS_CHECKED, check_catch_is_taken
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.kpfm.splitting import Partition
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.trials.settings import ProjectionSettings
from kpfm_jax.trials.start import ProjectionStart, end_of_history, for_all_trials

MAX_DRAWS = 4096  # of a posterior; further trials use them again


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A scenario, with the parameters that differ between its members [member, ...], if any do."""

    name: str
    scenario: Scenario
    structure: Structure
    varying: dict[str, Array] | None = None
    caveats: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        """The number of members."""
        return len(next(iter(self.varying.values()))) if self.varying else 1

    @property
    def stocks(self) -> tuple[tuple[str, int], ...]:
        """Each stock's group and area."""
        return tuple((stock.group, stock.area) for stock in self.scenario.stocks)

    def member(self, index: int) -> Parameters:
        """One member's parameters."""
        changes = {name: values[index] for name, values in (self.varying or {}).items()}
        return self.scenario.parameters._replace(**changes)

    def check_catch_is_taken(self) -> None:
        """Warn if its history falls short of the recorded catch."""
        draws = [self.member(index) for index in range(min(self.size, DRAWS_CHECKED))]
        check_catch_is_taken(self.scenario, draws, self.structure, self.name)

    def projection_starts(self, partition: Partition, count: int) -> ProjectionStart:
        """The first `count` members' starts, each from its own history, on a last axis.

        An array that they all share keeps a last axis of length 1.
        """
        catch = self.scenario.recorded_catch_t
        each = [
            jax.device_get(end_of_history(self.structure, partition, self.member(index), catch))
            for index in range(min(count, self.size))
        ]

        def joined(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
            shared = all(np.array_equal(first, other) for other in others)
            return first if shared else np.concatenate([first, *others], axis=-1)

        return jax.tree.map(joined, *map(for_all_trials, each))


def members_of(projection_starts: ProjectionStart, members: np.ndarray) -> ProjectionStart:
    """The starts of these members, who take turns if there are too few."""
    return jax.tree.map(
        lambda x: x if x.shape[-1] == 1 else x[..., members % x.shape[-1]], projection_starts
    )


def load_ensembles(
    scenarios: Any, parameters: Any, posterior: Any, settings: ProjectionSettings
) -> list[Ensemble]:
    """The scenarios, with fitted `parameters` if given; or else the draws of a `posterior`."""
    if posterior is None:
        loaded = load_scenarios(scenarios)
        if parameters is not None:
            loaded = [apply_parameters(scenario, parameters) for scenario in loaded]
        ensembles = [Ensemble(s.name, s, s.structure) for s in loaded]
    elif parameters is not None:
        raise InputError("Give fitted parameters or a posterior, not both.")
    else:
        ensembles = [_from_posterior(posterior, scenarios)]
    return [_adjusted(ensemble, settings) for ensemble in ensembles]


def _from_posterior(source: Any, scenarios: Any) -> Ensemble:
    from kpfm_jax.files.posterior import load_posterior
    from kpfm_jax.files.posterior_draws import parameter_draws

    posterior = load_posterior(source)
    named = [] if scenarios is None else as_list(scenarios)
    if named and named != [posterior.name]:
        raise InputError(
            f"The posterior carries its own scenario, {posterior.name}. Leave the scenarios out."
        )
    scenario, structure, varying = parameter_draws(posterior, MAX_DRAWS)
    return Ensemble(posterior.label, scenario, structure, varying, tuple(posterior.warnings))


def _adjusted(ensemble: Ensemble, settings: ProjectionSettings) -> Ensemble:
    scenario = ensemble.scenario
    if settings.fishing_threshold is not None:
        threshold = np.full(scenario.n_ssmus, settings.fishing_threshold)
        scenario = scenario.with_parameters(fishing_threshold=threshold)
    return replace(ensemble, scenario=with_subarea_48_1(scenario, settings.subarea_48_1))


def with_subarea_48_1(scenario: Scenario, places: tuple[Any, ...]) -> Scenario:
    """The scenario with exactly these SSMUs in Subarea 48.1, if any are given."""
    if not places:
        return scenario
    inside = {area_number(scenario, place) for place in places}
    areas = tuple(
        replace(area, subarea="48.1" if number in inside else None)
        if number in inside or area.subarea == "48.1"
        else area
        for number, area in enumerate(scenario.areas, start=1)
    )
    return replace(scenario, areas=areas)
