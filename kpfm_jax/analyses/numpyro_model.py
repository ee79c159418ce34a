"""The models behind `sample` and `update` in NumPyro, and posteriors from a sampler of your own."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pydantic
from numpyro.infer import MCMC

from kpfm_jax.analyses.operating_models import models_to_fit
from kpfm_jax.analyses.sample.run import prepare_sampling
from kpfm_jax.analyses.update.evidence import Evidence, gather
from kpfm_jax.analyses.update.posterior import DrawSets, summed_up
from kpfm_jax.analyses.update.settings import SAMPLER_SETTINGS, UpdateSettings
from kpfm_jax.core.arguments import checked
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.engine.chunks import Engine
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import listed, notify, passed_on
from kpfm_jax.core.runtime import computation, require_float64
from kpfm_jax.core.settings import refuse_idle, with_keywords
from kpfm_jax.files.posterior import OWN_SAMPLER, Posterior, labelled
from kpfm_jax.files.scenarios.bundled import is_present
from kpfm_jax.files.scenarios.sources import ScenarioSource
from kpfm_jax.inference import bayes, posterior_groups
from kpfm_jax.inference.optimise.posterior_objective import PosteriorObjective
from kpfm_jax.inference.sample import convergence
from kpfm_jax.inference.sample.sampling import facts_of
from kpfm_jax.inference.settings import NUTS_SETTINGS, SampleSettings, target_sources
from kpfm_jax.inference.state_space import numpyro_form
from kpfm_jax.inference.state_space.fit import StateSpaceProblem, with_estimated_sds
from kpfm_jax.inference.targets.loading import TargetsGiven
from kpfm_jax.models.dynamics import Trajectory
from kpfm_jax.models.places import Layout
from kpfm_jax.models.present.state_space import Draw
from kpfm_jax.models.protocol import Prediction
from kpfm_jax.models.unknowns import Unknown, by_parameter, to_values

RECORDED = ("abundance", "krill_t", "success", "caught_t")  # as deterministic sites
FEWEST_DRAWS = 4  # in a chain, for its checks
SAMPLED_BY_YOU = "on the model, which you sample yourself"


class NumpyroModel(ABC):
    """A NumPyro model, bound to its data. Get one from `numpyro_model`.

    Calling it samples the unknowns, adds the likelihood, and returns the history, as
    `DifferentiableModel.history` does. So a model of your own can call it, and then add to it.
    `labels` names the elements of each site, and `start` holds values for `init_to_value`.
    """

    def __init__(self, layout: Layout, unknowns: tuple[Unknown, ...], values: Array) -> None:
        self._unknowns, positions = unknowns, by_parameter(unknowns)
        self.start = {name: np.asarray(values)[own] for name, own in positions.items()}
        self.labels = {name: [unknowns[i].owner for i in own] for name, own in positions.items()}
        self.stocks = layout.stock_labels
        self.years = np.repeat(layout.years, len(layout.seasons))

    def __call__(self) -> Trajectory:
        require_float64()
        yearly = self._prediction().run
        assert yearly is not None
        run = yearly.by_step()
        for name in RECORDED:
            numpyro.deterministic(name, getattr(run, name))
        return run

    def posterior(self, draws: MCMC | Mapping[str, Array]) -> Posterior:
        """Your own draws of this model as a `Posterior`, for `assess_risk`, `project` or `advise`.

        Give an `MCMC` that has run, or arrays [draw, ...] or [chain, draw, ...] by site. The
        draws get the checks of `sample` or `update`: read the result's `warnings`.
        """
        diverging = np.zeros(1, bool)
        if isinstance(draws, MCMC):
            diverging = np.asarray(draws.get_extra_fields().get("diverging", diverging))
            draws = draws.get_samples(group_by_chain=True)
        with passed_on():
            if others := sorted(set(draws) - {*self.start, *RECORDED}):
                notify(f"The posterior leaves out your own sites, {listed(others)}.")
            sites = self._by_chain(draws)
            values = np.zeros((*next(iter(sites.values())).shape[:2], len(self._unknowns)))
            for name, positions in by_parameter(self._unknowns).items():
                values[..., positions] = sites[name]
            _check_ranges(self._unknowns, values)
            return computation(self._posterior)(values, sites, diverging)

    @abstractmethod
    def _prediction(self) -> Prediction:
        """Run the model's sites and factors."""

    @abstractmethod
    def _posterior(
        self, values: np.ndarray, sites: dict[str, np.ndarray], diverging: np.ndarray
    ) -> Posterior:
        """From the unknowns' values [chain, draw, unknown], and the draws of every site."""

    def _by_chain(self, draws: Mapping[str, Array]) -> dict[str, np.ndarray]:
        """The draws of each of the model's sites [chain, draw, ...]."""
        sites = {}
        for name, start in self.start.items():
            if name not in draws:
                raise InputError(f"The draws lack the site {name!r}. Give every site of `start`.")
            values = np.asarray(draws[name], float)
            leading = values.shape[: values.ndim - start.ndim]
            if len(leading) not in (1, 2) or values.shape[len(leading) :] != start.shape:
                raise InputError(
                    f"The draws of {name!r} have shape {values.shape}. It must be {start.shape}, "
                    "after an axis of draws, or after axes of chains and draws."
                )
            sites[name] = values if len(leading) == 2 else values[None]
            if not np.isfinite(values).all():
                raise InputError(f"Some draws of {name!r} are not finite numbers.")
        sizes = {values.shape[:2] for values in sites.values()}
        if len(sizes) > 1 or min(sizes)[1] < FEWEST_DRAWS:
            raise InputError(f"Every site needs the same number of draws, {FEWEST_DRAWS} or more.")
        return sites


def _check_ranges(unknowns: tuple[Unknown, ...], values: np.ndarray) -> None:
    for unknown, own in zip(unknowns, np.moveaxis(values, -1, 0), strict=True):
        if own.min() < unknown.low or own.max() > unknown.high:
            raise InputError(
                f"Some draws of {unknown.name} lie outside {unknown.low:g} to {unknown.high:g}. "
                "Give the values themselves, and not their unconstrained form."
            )


class _OfSample(NumpyroModel):
    def __init__(self, objective: PosteriorObjective) -> None:
        self._objective, problem = objective, objective.problem
        start = to_values(problem.unknowns, problem.starts.centre)
        super().__init__(problem.model.layout, problem.unknowns, start)

    def _prediction(self) -> Prediction:
        bound = self._objective.problem.core, self._objective.assumptions
        return bayes.model(*jax.tree.map(jnp.asarray, bound))

    def _posterior(
        self, values: np.ndarray, sites: dict[str, np.ndarray], diverging: np.ndarray
    ) -> Posterior:
        problem = self._objective.problem
        summary = convergence.mixing(values).assign(name=[one.name for one in problem.unknowns])
        _, notes = convergence.verdict(problem.name, summary, diverging)
        groups = {"posterior": labelled(problem.unknowns, values)}
        facts = facts_of(problem.model)
        return posterior_groups.assembled(groups, problem.name, OWN_SAMPLER, notes, facts)


class _OfUpdate(NumpyroModel):
    def __init__(
        self, evidence: Evidence, problem: StateSpaceProblem, mode: np.ndarray, keep_data: bool
    ) -> None:
        self._evidence, self._problem, self._keep_data = evidence, problem, keep_data
        at_mode = problem.density.draw_at(jnp.asarray(mode))
        super().__init__(problem.scenario, problem.density.unknowns, at_mode.values)
        normals = numpyro_form.normal_sites(at_mode.normals)
        self.start |= {name: np.asarray(z) for name, z in normals.items() if z.size}

    def _prediction(self) -> Prediction:
        return numpyro_form.model(jax.tree.map(jnp.asarray, self._problem.density))

    def _posterior(
        self, values: np.ndarray, sites: dict[str, np.ndarray], diverging: np.ndarray
    ) -> Posterior:
        zeros = numpyro_form.normal_sites(self._problem.density.space.zeros())
        empty: dict[str, Array] = {
            name: np.zeros(values.shape[:2] + z.shape) for name, z in zeros.items()
        }
        main = Draw(values, numpyro_form.normals_from({**empty, **sites}))
        draws = DrawSets(main, OWN_SAMPLER, diverging)
        return summed_up(self._evidence, self._problem, draws, self._keep_data, seed=0).posterior


@checked
@computation
def numpyro_model(
    scenario: ScenarioSource = "joint",
    targets: TargetsGiven = None,
    *,
    state_space: bool = False,
    **settings: object,
) -> NumpyroModel:
    """The NumPyro model behind `sample`, for a sampler or a larger model of your own.

    For "present", or with `state_space`, it is the model behind `update`, and takes the settings
    of that, such as `data`. Its sds are estimated first, as `update` does, and its `start` is the
    mode. Run either in float64, after `numpyro.enable_x64()`.
    """
    with passed_on():
        if state_space or is_present(scenario):
            return _of_update(scenario, targets, UpdateSettings.of(settings))
        sampling = SampleSettings.of(settings)
        refuse_idle(sampling, ("method", "chains", "draws", *NUTS_SETTINGS), SAMPLED_BY_YOU)
        (objective,) = prepare_sampling(models_to_fit(scenario, sampling), targets, sampling)
        return _OfSample(objective)


def _of_update(
    scenario: ScenarioSource, targets: TargetsGiven, settings: UpdateSettings
) -> NumpyroModel:
    refuse_idle(settings, SAMPLER_SETTINGS, SAMPLED_BY_YOU)
    evidence = gather(scenario, () if targets is None else target_sources(targets), settings)
    problem = evidence.problem()
    if not problem.density.assumptions.sd.all():
        raise InputError(
            "In NumPyro, a prior must have an sd above 0. Give `jphi_mean_sd` a small one."
        )
    problem, mode, _ = with_estimated_sds(problem, Engine(), evidence.name)
    return _OfUpdate(evidence, problem, mode, settings.keep_data)


def _either_models_settings() -> type[SampleSettings]:
    """For `help()` and type checkers: the settings of `sample`, and those that `update` adds."""
    fields: dict[str, Any] = {
        name: (field.annotation, field)
        for name, field in UpdateSettings.model_fields.items()
        if name not in (*SampleSettings.model_fields, *SAMPLER_SETTINGS)
    }
    return pydantic.create_model("NumpyroSettings", __base__=SampleSettings, **fields)


with_keywords(numpyro_model, _either_models_settings())
