"""The model as pure functions, for `jax.grad`, `jax.vmap`, optimisers and samplers of your own.

Nothing here is a second copy. A history is the `History` that fits and simulations run, and a
projection is the `project_block` that gives every risk.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float
from pydantic import model_validator

from kpfm_jax.analyses.operating_models import models_to_project
from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.noise import NoiseLevels, TrialDraws
from kpfm_jax.core.notices import notify, passed_on
from kpfm_jax.core.runtime import computation, require_float64
from kpfm_jax.core.settings import Settings, refuse_idle, takes_settings
from kpfm_jax.files.driver_settings import Drivers
from kpfm_jax.files.posterior import (
    Posterior,
    PosteriorSource,
    is_posterior,
    load_posterior,
    one_draw,
)
from kpfm_jax.files.present import fitted_past
from kpfm_jax.files.scenarios.sources import ScenarioSource
from kpfm_jax.inference.observations.abundances import Abundances
from kpfm_jax.inference.optimise import b2
from kpfm_jax.inference.settings import target_sources
from kpfm_jax.inference.targets.loading import TargetsGiven, load_targets
from kpfm_jax.management.options import Level
from kpfm_jax.management.overlap import past_catch
from kpfm_jax.management.plans import Management, prepare_plan
from kpfm_jax.management.strategies import Observation, Strategy
from kpfm_jax.models.drivers import place_names
from kpfm_jax.models.dynamics import Trajectory, for_all_trials
from kpfm_jax.models.forcing import NO_FORCING, Forcing
from kpfm_jax.models.kpfm.history import History, HistoryRun
from kpfm_jax.models.kpfm.model import Kpfm, Origin
from kpfm_jax.models.kpfm.parameters import USUAL_LIMITS, Parameters
from kpfm_jax.models.kpfm.predictor import peak_recruitment
from kpfm_jax.trials.jobs import NO_FISHING, noise_levels
from kpfm_jax.trials.metrics import bad_events
from kpfm_jax.trials.projection import Design, Outcome, begin_block, project_block
from kpfm_jax.trials.settings import NoiseSettings, ProjectionSettings


class DifferentiableSettings(Settings):
    """What `differentiable` takes beside the model."""

    drivers: Drivers = ()
    """Covariates or stated changes, each of which multiplies one process."""
    noise: NoiseSettings = NoiseSettings()
    """recruitment_sd and boundary_sd, for projections."""

    @model_validator(mode="after")
    def _noise_is_used(self) -> Self:
        refuse_idle(self.noise, ("biomass_cv", "allocation_cv"), "on a catch in tonnes")
        return self


@dataclass(frozen=True, eq=False, repr=False)
class DifferentiableModel:
    """KPFM as pure functions of its parameters. Get one from `differentiable`.

    Its methods work under `jit`, `vmap`, `grad`, `jacfwd` and `hessian`. `parameters` holds the
    scenario's or the draw's own values, to start from.
    """

    parameters: Parameters
    _model: Kpfm
    _history: History
    _past_noise: Forcing  # the draw's process noise, if a fit estimated it
    _origin: Origin
    _noise: NoiseLevels
    _unfished: Management

    @property
    def stocks(self) -> tuple[str, ...]:
        """What lies along the stock axis, such as "seals.3"."""
        return self._model.layout.stock_labels

    @property
    def ssmus(self) -> tuple[str, ...]:
        """What lies along the SSMU axis. Boundary areas follow these on the area axis."""
        layout = self._model.layout
        return tuple(area.name for area in layout.areas[: layout.n_ssmus])

    @property
    def drivers(self) -> tuple[str, ...]:
        """What lies along the axis of `parameters.effect`."""
        return tuple(driver.name for driver in self._model.drivers)

    @property
    def years(self) -> np.ndarray:
        """The year of each step of the history. A projection starts in the year after the last."""
        layout = self._model.layout
        return np.repeat(layout.years, len(layout.seasons))

    def history(self, parameters: Parameters, forcing: Forcing | None = None) -> Trajectory:
        """Every step of the history, with arrays [step, stock] and [step, ssmu].

        `forcing` multiplies processes, on top of any drivers.
        """
        return self._run(parameters, forcing).trajectory

    def project(
        self,
        parameters: Parameters,
        catch_t: Number,
        key: Array | None,
        forcing: Forcing | None = None,
        *,
        years: int = 20,
    ) -> Trajectory:
        """Every step of one trial after the history. With no random `key`, there is no noise.

        `catch_t` is the tonnes that the fleet tries to take: an array [step, ssmu], which sets the
        length of the run; or a yearly catch for so many `years`, by SSMU or in all. A total is
        spread as the past catch was. `forcing` is that of the projection's steps.
        """
        (outcome,) = self._outcomes(parameters, [catch_t], key, forcing, years, 1, 0.0)
        return jax.tree.map(lambda values: values[..., 0], outcome.paths)

    def smoothed_risk(
        self,
        parameters: Parameters,
        catch_t: Number,
        key: Array,
        forcing: Forcing | None = None,
        *,
        years: int = 20,
        trials: int = 64,
        softness: float = 0.05,
    ) -> Float[Array, "stock"]:
        """Each stock's health risk: its chance of ending below 75% of the same trial unfished.

        That threshold, and the density at which fishing stops, are each replaced by a logistic of
        width `softness` in the log, so that the risk has a gradient. A `softness` of 0 gives the
        exact risk. The other arguments are those of `project`.
        """
        catches = [catch_t, 0 * jnp.asarray(catch_t)]
        fished, unfished = self._outcomes(
            parameters, catches, key, forcing, years, trials, softness
        )
        return bad_events(fished, unfished, softness)[1 : 1 + len(self.stocks)].mean(axis=-1)

    def b2(self, parameters: Parameters, targets: TargetsGiven = None) -> Float[Array, ""]:
        """Eq. B.2: the sum of |model - target| / target over the `targets`, by default benchmarks.

        `condition` minimises this plus `penalty`.
        """
        prediction = self._run(parameters, None).prediction()
        return b2.misfits(self._targets(targets), prediction).sum()

    def penalty(
        self, parameters: Parameters, limits: Mapping[str, float] = USUAL_LIMITS
    ) -> Float[Array, ""]:
        """The penalty of Eq. B.2, which keeps each stock's Rpeak / Speak within `limits`."""
        parameters, layout = self._checked(parameters), self._model.layout
        for group in set(limits) - set(layout.groups):
            raise unknown("group in limits", group, layout.groups)
        most = np.array([limits.get(stock.group, np.inf) for stock in layout.stocks])
        return b2.penalties(peak_recruitment(parameters) / most).sum()

    def __repr__(self) -> str:
        return f"<DifferentiableModel {self._model.name}: {len(self.stocks)} stocks>"

    def _run(self, parameters: Parameters, forcing: Forcing | None) -> HistoryRun:
        parameters = self._checked(parameters)
        forcing = self._by_step_and_place(forcing, len(self.years))
        return self._history.run(parameters, self._past_noise.times(forcing))

    def _outcomes(
        self,
        parameters: Parameters,
        catches_t: list[Number],
        key: Array | None,
        forcing: Forcing | None,
        years: int,
        trials: int,
        softness: float,
    ) -> list[Outcome]:
        """The same trials under each of some catches."""
        parameters, model, idle = self._checked(parameters), self._model, self._unfished
        by_year = [self._catch_by_year(catch_t, years) for catch_t in catches_t]
        dynamics = replace(model.dynamics, structure=self._history.structure)
        design = Design(dynamics, model.layout.season_order, len(by_year[0]), 0, keep_steps=True)
        design = design.softened(softness)

        start = self._origin.start(parameters, idle.partition)
        start = for_all_trials(start._replace(exposures=model.exposures(design.years)))
        noise = self._noise._replace(switch=0.0)
        if key is not None:
            noise = self._noise._replace(seed=jax.random.bits(_checked_key(key), dtype=jnp.uint32))
        draws = TrialDraws(noise, np.arange(trials, dtype=np.uint32))
        forcing = for_all_trials(self._by_step_and_place(forcing, design.steps))
        begun = begin_block((design, idle.partition), start, draws, forcing)
        plans = [replace(idle, strategy=Strategy(Partial(_as_given, each))) for each in by_year]
        return [project_block(design, start, plan, draws, begun) for plan in plans]

    def _catch_by_year(self, catch_t: Number, years: int) -> Float[Array, "year season ssmu"]:
        layout, given = self._model.layout, jnp.asarray(catch_t, float)
        seasons, n = len(layout.seasons), layout.n_ssmus
        if given.shape == ():
            if not (pattern := past_catch(self._model)).any():
                raise InputError(f"{layout.name} has no past catch to follow. Give it by SSMU.")
            given = jnp.tile(given * pattern / pattern.sum(), (years, 1))
        elif given.shape == (n,):
            timing = np.resize(self._model.fishery.timing, (years * seasons, n))
            given = given * timing
        if given.ndim != 2 or given.shape[1] != n or not len(given) or len(given) % seasons:
            raise InputError(
                f"`catch_t` has shape {jnp.shape(catch_t)}. Give one number, one for each of the "
                f"{n} SSMUs, or an array [step, ssmu] with {seasons} steps for each year."
            )
        return given.reshape(-1, seasons, n)[:, np.argsort(layout.season_order)]

    def _by_step_and_place(self, forcing: Forcing | None, steps: int) -> Forcing:
        """The forcing with every array [step, place]. One of a single axis is by step."""
        if forcing is None:
            return NO_FORCING
        if not isinstance(forcing, Forcing):
            raise InputError("`forcing` must be a kpfm.Forcing, such as Forcing(krill_weight=0.9).")
        whole = {}
        for process, given in forcing._asdict().items():
            if given is None:
                continue
            shape = steps, len(place_names(self._model.layout, process))
            multipliers = jnp.asarray(given, float)
            try:
                by_step = multipliers[:, None] if multipliers.ndim == 1 else multipliers
                whole[process] = jnp.broadcast_to(by_step, shape)
            except ValueError:
                raise InputError(
                    f"The forcing of {process} has shape {multipliers.shape}. Give one number, "
                    f"one for each of the {steps} steps, or an array {shape} by step and place."
                ) from None
        return Forcing(**whole)

    def _checked(self, parameters: Parameters) -> Parameters:
        require_float64()
        if not isinstance(parameters, Parameters):
            raise InputError(
                "Give `model.parameters`, or a copy such as model.parameters._replace(jphi=...)."
            )
        parameters = Parameters(*(jnp.asarray(values, float) for values in parameters))
        for name, given, own in zip(Parameters._fields, parameters, self.parameters, strict=True):
            if given.shape != own.shape:
                raise InputError(f"`{name}` has shape {given.shape}, and must have {own.shape}.")
        return parameters

    def _targets(self, targets: TargetsGiven) -> Abundances:
        """The ratios and abundances among these targets."""
        if targets is None:
            return self._benchmarks
        return self._read(targets)

    @cached_property
    def _benchmarks(self) -> Abundances:
        return self._read(None)

    def _read(self, targets: TargetsGiven) -> Abundances:
        layout = self._model.layout
        if len(set(layout.homes)) < len(layout.stocks):
            raise InputError("Eq. B.2 is for whole stocks, and this model has penguins by species.")
        with passed_on():
            rows = load_targets(target_sources(targets), layout, layout.last_year).rows
        b2.refuse_other_kinds(set(rows["kind"]) - set(Abundances.kinds))
        return Abundances.of(rows, layout.first_year, ())


def _as_given(catch_t: Array, seen: Observation, memory: None) -> tuple[Array, None]:
    """The rule that takes each year's tonnes from a table [year, season, ssmu]."""
    return catch_t[seen.year], memory


def _checked_key(key: Array) -> Array:
    if not isinstance(key, jax.Array):
        raise InputError(f"`key` must be a random key, such as jax.random.key(0); not {key!r}.")
    return key


@takes_settings
@computation
def differentiable(
    scenario: ScenarioSource | Posterior,
    draw: int | None = None,
    *,
    settings: DifferentiableSettings,
) -> DifferentiableModel:
    """The model as pure functions: of a scenario, or of one `draw` of "present" or a posterior.

    They need float64, which `jax.config.update("jax_enable_x64", True)` turns on.
    """
    with passed_on():
        posterior = None
        if is_posterior(scenario):
            if draw is None:
                notify("This is the posterior's first draw. Choose another with `draw`.")
            posterior = one_draw(load_posterior(cast(PosteriorSource, scenario)), draw or 0)
        elif draw is not None:
            raise InputError("`draw` has no effect on a scenario. Leave it out.")
        sources = [cast(ScenarioSource, scenario)] if posterior is None else None
        projection = ProjectionSettings.of(settings.stated())
        (model,) = models_to_project(sources, projection, None, posterior)
        assert isinstance(model, Kpfm)
        for caveat in model.caveats:
            notify(caveat)

        structure, history, past_noise = (
            model.structure.with_every_process(),
            model.history,
            NO_FORCING,
        )
        if posterior is not None and posterior.has_states:
            # A stored state has cohorts only for the seasons that had recruits in the fit.
            structure = model.structure.with_every_rate()
            history, past_noise = fitted_past(posterior, history)
        (unfished,) = prepare_plan(NO_FISHING, model, [Level(tonnes=0.0)])
    return DifferentiableModel(
        Parameters(*map(np.array, model.parameters())),
        model,
        replace(history, structure=structure),
        past_noise,
        model.origin(structure=structure),
        noise_levels(0, settings.noise),
        unfished,
    )
