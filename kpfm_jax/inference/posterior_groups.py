"""Putting a posterior together: ArviZ's groups of draws and observations, and the file's facts.

`sample`, `update` and a user's own draws all end here.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple, Self

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, PyTree

from kpfm_jax import __version__
from kpfm_jax.core.arrays import Array
from kpfm_jax.files.posterior import Posterior, numbered
from kpfm_jax.inference.observations.term import RowFits, Term
from kpfm_jax.inference.settings import Errors


def for_each_draw(function: Callable[[PyTree], PyTree], draws: PyTree) -> PyTree:
    """The results of a compiled function for draws whose arrays start [chain, draw], likewise.

    On a CPU, one call for each draw is quicker than `vmap`, and needs no further compilation.
    """
    shape = jax.tree.leaves(draws)[0].shape[:2]
    each = [jax.device_get(function(jax.tree.map(itemgetter(i), draws))) for i in np.ndindex(shape)]
    return jax.tree.map(lambda *arrays: np.stack(arrays).reshape(*shape, *arrays[0].shape), *each)


class Observed(NamedTuple):
    """One kind of observation beside some draws. The draws' arrays start [chain, draw]."""

    name: str  # of one row, such as "count"
    labels: list[str]
    values: Float[Array, "row"]  # in their tables' units
    simulated_logs: Float[Array, "chain draw row"]  # new ones like these, as a term scales them
    simulated: Float[Array, "chain draw row"]  # and in their tables' units
    set_name: str  # of one independent set of rows, such as "series"
    set_labels: list[str]
    log_likelihood: Float[Array, "chain draw set"]

    @classmethod
    def of(
        cls,
        term: Term,
        rows: pd.DataFrame,
        comparison: RowFits,
        errors: Errors,
        generator: np.random.Generator,
    ) -> Self:
        """From a term, its rows in its own order, and its comparison with each draw."""
        set_name, sets = term.independent_sets(rows)
        noise = term.simulated_errors(comparison.spread, errors, generator)
        simulated_logs = comparison.log_expected + noise
        return cls(
            name=term.name,
            labels=term.row_labels(rows),
            values=rows["value"].to_numpy(float),
            simulated_logs=simulated_logs,
            simulated=term.unscaled(simulated_logs),
            set_name=set_name,
            set_labels=list(sets["label"]),
            log_likelihood=comparison.log_likelihood,
        )


def observed_data(kinds: Sequence[Observed]) -> xr.Dataset:
    """The observations, with a variable for each kind, such as `counts`, in their tables' units."""
    return xr.Dataset(
        {f"{one.name}s": _labelled(one.values, one.name, one.labels) for one in kinds}
    )


def predictive(kinds: Sequence[Observed]) -> xr.Dataset:
    """New observations from each draw, laid out as `observed_data` is."""
    variables = {f"{one.name}s": _labelled(one.simulated, one.name, one.labels) for one in kinds}
    return numbered(xr.Dataset(variables))


def log_likelihood_by_kind(kinds: Sequence[Observed]) -> xr.Dataset:
    """The log likelihood of each independent set of rows, with a variable for each kind."""
    variables = {
        f"{one.name}s": _labelled(one.log_likelihood, one.set_name, one.set_labels) for one in kinds
    }
    return numbered(xr.Dataset(variables))


def log_likelihood_by_series(kinds: Sequence[Observed]) -> xr.Dataset:
    """The same as one variable, which is what `az.loo` and `az.compare` take."""
    values = np.concatenate([one.log_likelihood for one in kinds], axis=-1)
    labels = [label for one in kinds for label in one.set_labels]
    return numbered(xr.Dataset({"observations": _labelled(values, "series", labels)}))


def sample_stats(statistics: Mapping[str, Array]) -> xr.Dataset:
    """The sampler's statistics [chain, draw]."""
    return numbered(xr.Dataset({name: (("chain", "draw"), x) for name, x in statistics.items()}))


def assembled(
    groups: Mapping[str, xr.Dataset],
    name: str,
    method: str,
    warnings: Sequence[str],
    facts: Mapping[str, object],
) -> Posterior:
    """The posterior with these groups. Its `facts` are what its model needs to take it up again."""
    draws = groups["posterior"].assign_attrs(
        **facts,
        kpfm_version=__version__,
        scenario=name,
        method=method,
        warnings=json.dumps(list(warnings)),
    )
    return Posterior(xr.DataTree.from_dict({**groups, "posterior": draws}))


def _labelled(values: Array, dimension: str, labels: list[str]) -> xr.DataArray:
    """Values [..., label], with any label that is repeated made distinct."""
    repeats = pd.Series(labels).groupby(labels).cumcount()
    labels = [f"{a} ({n + 1})" if n else a for a, n in zip(labels, repeats, strict=True)]
    leading = ("chain", "draw")[: values.ndim - 1]
    return xr.DataArray(np.asarray(values), dims=(*leading, dimension), coords={dimension: labels})
