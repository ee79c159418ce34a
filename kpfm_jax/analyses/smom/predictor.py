"""SMOM as a `Predictor`, which is all that the optimisers and the sampler know of a model."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from kpfm_jax.analyses.smom.presets import reference_set
from kpfm_jax.analyses.smom.settings import SmomModelSettings
from kpfm_jax.analyses.smom.sources import KG_PER_TONNE, load_inputs
from kpfm_jax.core.arrays import Array
from kpfm_jax.files.catches import read_catches
from kpfm_jax.files.smom_table import SmomInputs
from kpfm_jax.models.kpfm.catch_taken import DRAWS_CHECKED, warn_of_shortfall
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.protocol import Prediction
from kpfm_jax.models.smom.fishing import Fishing
from kpfm_jax.models.smom.initialisation import LOWEST_DEPLETION, Start, initialise, trend_at
from kpfm_jax.models.smom.step import Form, SmomParameters, Trajectory, no_luck, run
from kpfm_jax.models.unknowns import Unknown

# Unknowns that take the place of a stock's trend, and of its N0.
DEPLETION, ABUNDANCE = "depletion", "abundance"
MAX_FITTED_YEARS = 250


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SmomPredictor:
    """One member, with some of its values left open."""

    base: SmomParameters
    positions: dict[str, Array]  # for each element of a parameter, its unknown; -1 if it is fixed
    catch: Array  # [year, ssmu], kg
    stocks: tuple[Array, Array]  # each stock's predator and SSMU, from 0
    form: Form = field(metadata={"static": True})

    def parameters(self, values: Array) -> SmomParameters:
        """The full parameters, given the unknowns' values."""

        def filled(name: str, fixed: Array) -> Array:
            position = self.positions.get(name)
            return fixed if position is None else jnp.where(position >= 0, values[position], fixed)

        given = SmomParameters(*map(filled, SmomParameters._fields, self.base))
        given = given._replace(predators=filled(ABUNDANCE, given.predators))
        if DEPLETION not in self.positions:
            return given
        # Many trends are out of a member's reach, and all give the same floored start. Every
        # depletion has a trend of its own, so the fit meets no plateau.
        trend = trend_at(self.form, given, filled(DEPLETION, 0.5))
        return given._replace(trend=jnp.where(self.positions[DEPLETION] >= 0, trend, given.trend))

    def history(self, values: Array) -> tuple[SmomParameters, Start, Trajectory]:
        """The run over the fitted years without noise, and the start of a projection after it."""
        given = self.parameters(values)
        start = initialise(self.form, given)
        luck = no_luck(len(self.catch), *given.predators.shape)
        end, path = run(self.form, given, start.capacity, start.state, Fishing(self.catch), luck)
        return given, start._replace(state=end), path

    def predict(self, values: Array) -> Prediction:
        """Each stock's abundance at the start of each year."""
        adults = self.history(values)[2].predators[:-1, *self.stocks]
        logs = jnp.log(jnp.maximum(adults, 1e-130))
        return Prediction(logs, logs[0], jnp.zeros_like(logs[0]))


@dataclass(frozen=True)
class FitSetup:
    """All that a fit holds fixed."""

    inputs: SmomInputs
    form: Form
    members: list[SmomParameters]  # the reference set, whose levels bound the unknowns
    base: SmomParameters
    recorded_kg: dict[tuple[int, int], float] | None  # by year and SSMU, both from 0

    @property
    def name(self) -> str:
        """What the fit is called in results."""
        return f"smom_{self.inputs.name}"

    def catch(self, last_year: int) -> np.ndarray:
        """The catch [year, ssmu], kg: as recorded, or else F0 B0 in every year."""
        years = last_year - self.inputs.first_year + 1
        catch = np.tile(self.base.past_fishing * self.base.krill, (years, 1))
        if self.recorded_kg is not None:
            catch[:] = 0
            for place, kg in self.recorded_kg.items():
                if place[0] < years:
                    catch[place] = kg
        return catch

    def digest(self, last_year: int) -> str:
        """A short code that differs between set-ups, but not by a machine's rounding."""
        numbers = np.concatenate([np.ravel(x) for x in (*self.base, self.catch(last_year))])
        text = f"{self.form}{self.inputs.first_year}{self.inputs.groups}"
        text += " ".join(f"{number:.5e}" for number in numbers)
        # The letter stops a spreadsheet from taking it for a number.
        return "s" + hashlib.sha256(text.encode()).hexdigest()[:12]

    def check_catch_is_taken(self, predictor: SmomPredictor, draws: np.ndarray) -> None:
        """Warn if the median history under some values [draw, unknown] is short of the record."""
        if self.recorded_kg is not None:
            caught = jax.jit(jax.vmap(predictor.history))(draws[:DRAWS_CHECKED])[2].caught
            tonnes = predictor.catch / KG_PER_TONNE, np.median(caught, axis=0) / KG_PER_TONNE
            warn_of_shortfall(self.name, self.inputs.first_year, self.inputs.areas, *tonnes)

    def possible_unknowns(self) -> list[Unknown]:
        """What can be estimated. The reference set's uncertain values keep within its levels."""

        def within_levels(name: str, group: str, widest: tuple[float, float]) -> Unknown:
            place = (self.inputs.groups.index(group), 0) if group else ()
            levels = [float(getattr(member, name)[place]) for member in self.members]
            return Unknown(
                name, group, None, *((min(levels), max(levels)) if len(set(levels)) > 1 else widest)
            )

        groups, stocks = self.inputs.groups, self.inputs.stocks
        return [
            *(within_levels("survival", group, (0.0, 1.0)) for group in groups),
            *(within_levels("juvenile_survival", group, (0.0, 1.0)) for group in groups),
            within_levels("alpha", "", (1.0, np.inf)),
            *(Unknown("max_offspring", group) for group in groups),
            Unknown("growth_rate", "", None, 0.05, 1.0),
            Unknown("krill_trend", "", None, -0.2, 0.2),
            *(Unknown(DEPLETION, *stock, LOWEST_DEPLETION, 1.0) for stock in stocks),
            *(Unknown(ABUNDANCE, *stock) for stock in stocks),
        ]

    def place_of(self, unknown: Unknown) -> Any:
        """The elements of its parameter that an unknown sets."""
        if not unknown.group:
            return ...
        return self.inputs.groups.index(unknown.group), (unknown.area or 1) - 1

    def predictor(self, unknowns: tuple[Unknown, ...], last_year: int) -> SmomPredictor:
        """The predictor for these unknowns, up to `last_year`."""
        positions: dict[str, np.ndarray] = {}
        for position, unknown in enumerate(unknowns):
            by_stock = unknown.parameter in (DEPLETION, ABUNDANCE)
            shape = np.shape(getattr(self.base, "predators" if by_stock else unknown.parameter))
            own = positions.setdefault(unknown.parameter, np.full(shape, -1))
            own[self.place_of(unknown)] = position
        predator, ssmu = np.nonzero(self.inputs.predators > 0)
        return SmomPredictor(
            self.base, positions, self.catch(last_year), (predator, ssmu), self.form
        )


def fit_setup(scenario: Scenario | None, settings: SmomModelSettings) -> FitSetup:
    """By default a fit starts where its scenario does, with the last member's fixed values."""
    year = settings.first_year
    if year is None and settings.inputs is None and scenario is not None:
        year = scenario.first_year
    inputs = load_inputs(scenario, settings, year)
    form, members = reference_set(inputs, settings)
    base = members[(settings.member or len(members)) - 1]
    return FitSetup(inputs, form, members, base, _recorded_kg(scenario, inputs, settings))


def _recorded_kg(
    scenario: Scenario | None, inputs: SmomInputs, settings: SmomModelSettings
) -> dict[tuple[int, int], float] | None:
    """The scenario's recorded catches, with the user's table on top."""
    recorded = {}
    if settings.inputs is None and scenario is not None and scenario.recorded_catch_t is not None:
        by_year = scenario.recorded_catch_t.reshape(scenario.n_years, -1, scenario.n_ssmus)
        tonnes = by_year.sum(axis=1)[inputs.first_year - scenario.first_year :]
        recorded = {(y, a): KG_PER_TONNE * t for (y, a), t in np.ndenumerate(tonnes)}
    if settings.catches is None:
        return recorded or None
    years = range(inputs.first_year, inputs.first_year + MAX_FITTED_YEARS)
    stated = read_catches(settings.catches, inputs.areas, years)
    return recorded | {
        (year - inputs.first_year, area - 1): KG_PER_TONNE * tonnes
        for (year, _, area), tonnes in stated.items()
    }
