"""What SMOM is projected under: the reference set, or the values that a fit gave."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from kpfm_jax.analyses.smom.presets import reference_set
from kpfm_jax.analyses.smom.runs import stacked
from kpfm_jax.analyses.smom.settings import SmomProjectionSettings
from kpfm_jax.analyses.smom.sources import load_inputs
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.limits import MAX_CALENDAR_YEAR, MAX_YEARS
from kpfm_jax.core.settings import refuse_idle
from kpfm_jax.files.smom_table import SmomInputs
from kpfm_jax.files.tabular.tables import read_table
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.smom.initialisation import Start, initialise
from kpfm_jax.models.smom.step import Form, SmomParameters

PAPER_MEMBERS = 12
MAX_DRAWS = 1200


@dataclass(frozen=True)
class SmomEnsemble:
    """Members and their starts [member, ...], with the inputs that label them."""

    inputs: SmomInputs
    form: Form
    members: SmomParameters
    starts: Start
    chosen: int | None = None  # the one member that was asked for, from 1
    fitted: bool = False
    caveats: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        """The number of members."""
        return len(self.members.alpha)

    def runs(self, replicates: int) -> np.ndarray:
        """The runs' numbers. A member run alone has the luck that it has in the whole set."""
        if self.chosen is not None:
            return self.chosen - 1 + self.size * np.arange(replicates)
        return np.arange(replicates * (PAPER_MEMBERS if self.fitted else self.size))

    def at_least(self, count: int) -> np.ndarray:
        """The numbers of `count` runs, or of a few more if the members need it to weigh equally."""
        return self.runs(-(-count // len(self.runs(1))))


@partial(jax.jit, static_argnums=0)
def _initialise_all(form: Form, members: SmomParameters) -> Start:
    return jax.vmap(partial(initialise, form))(members)


def load_ensemble(scenario: Scenario | None, settings: SmomProjectionSettings) -> SmomEnsemble:
    """The reference set, unless the settings name a `fitted` result."""
    if settings.fitted is not None:
        return _from_fit(scenario, settings)
    refuse_idle(settings, ("catches",), "except on a fit, or on a projection from one")
    inputs = load_inputs(scenario, settings, settings.first_year)
    form, members = reference_set(inputs, settings)
    every = stacked(members)
    starts = jax.device_get(_initialise_all(form, every))
    return SmomEnsemble(inputs, form, every, starts, settings.member)


def _from_fit(scenario: Scenario | None, settings: SmomProjectionSettings) -> SmomEnsemble:
    """Each set of values is run through the fitted years, and projected from where it ends."""
    from kpfm_jax.analyses.smom.predictor import SmomPredictor, fit_setup

    setup = fit_setup(scenario, settings)
    names, values, last_year, digest, caveats = _read_fitted(settings.fitted)
    if not 0 <= last_year - setup.inputs.first_year < MAX_YEARS or digest != setup.digest(
        last_year
    ):
        raise InputError(
            "The `fitted` values come from other inputs or settings. Give the scenario or table, "
            "the preset, the member, the catches and any other model settings that the fit had."
        )
    possible = {unknown.name: unknown for unknown in setup.possible_unknowns()}
    # The sd of counts, and the like, belong to the likelihood and not to the model.
    used = [i for i, name in enumerate(names) if not name.startswith("extra_sd")]
    for i in used:
        if names[i] not in possible or names.count(names[i]) > 1:
            raise InputError(f"`fitted` has {names[i]!r}, which is repeated or is not of SMOM.")
        low, high = possible[names[i]].low, possible[names[i]].high
        if not ((low <= values[:, i]) & (values[:, i] <= high)).all():
            raise InputError(f"In `fitted`, {names[i]} must be from {low:g} to {high:g}.")
    predictor = setup.predictor(tuple(possible[names[i]] for i in used), last_year)
    setup.check_catch_is_taken(predictor, values[:, used])
    history = jax.jit(jax.vmap(SmomPredictor.history, (None, 0)))
    members, starts, _ = jax.device_get(history(predictor, values[:, used]))

    # The options share the catch as they do without a fit.
    inputs = setup.inputs if settings.inputs is not None else load_inputs(scenario, settings, None)
    inputs = replace(inputs, first_year=last_year + 1)
    return SmomEnsemble(inputs, setup.form, members, starts, fitted=True, caveats=tuple(caveats))


def _read_fitted(source: Any) -> tuple[list[str], np.ndarray, int, str, list[str]]:
    """Names, values [draw, name], the last fitted year, the set-up's digest, and any warnings."""
    from kpfm_jax.files.posterior import Posterior, load_posterior
    from kpfm_jax.files.posterior_draws import spread_evenly

    if hasattr(source, "posteriors"):
        source = next(iter(source.posteriors.values()))
    if isinstance(source, Posterior) or (
        isinstance(source, Path) and source.suffix.lower() == ".nc"
    ):
        posterior = load_posterior(source)
        if "setup" not in posterior.facts:
            raise InputError(f"The posterior {posterior.name} is not of SMOM.")
        unknowns, values = posterior.draws()
        names, facts = [unknown.name for unknown in unknowns], posterior.facts
        draws = spread_evenly(values, MAX_DRAWS)
        return names, draws, int(facts["last_year"]), facts["setup"], posterior.warnings

    columns = ["name", "estimate", "converged", "last_year", "setup"]
    estimates = getattr(source, "estimates", source)
    table = read_table(
        estimates, columns, ["scenario", "start"], others="report", name="the estimates"
    )
    rows = list(table)
    if not rows:
        raise InputError(f"{table.name} has no rows under its header.")
    for row in rows:
        row.pass_over(["scenario", "start"], "")
        if (row["setup"].text(), row["last_year"].year()) != (
            rows[0]["setup"].text(),
            rows[0]["last_year"].year(),
        ):
            raise row.error("this row is from another fit than the first. Give one fit's table.")
        if not row["converged"].flag():
            raise row["converged"].error("this fit did not converge. Fit again, with more starts.")
    return (
        [row["name"].text() for row in rows],
        np.array([[row["estimate"].number() for row in rows]]),
        rows[0]["last_year"].whole(0, MAX_CALENDAR_YEAR),
        rows[0]["setup"].text(),
        getattr(source, "warnings", []) if estimates is not source else [],
    )
