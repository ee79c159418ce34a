"""A posterior, and its file: ArviZ's netCDF layout, with the scenario inside."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from kpfm_jax.core.arguments import checked
from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.notices import Kind, Notice
from kpfm_jax.core.safe_files import on_disk
from kpfm_jax.files.netcdf import read_tree, write_tree
from kpfm_jax.files.scenarios.bundled import data_folder, is_present
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.models.unknowns import Unknown, by_parameter

# Version 2 adds the last states of a state-space fit, and version 3 drivers and further groups.
# A file from `sample` that has no drivers is still version 1.
FORMAT_VERSION = 3
WITHOUT_STATES = 1
SHORT_RUN, OWN_SAMPLER = "short", "own"
MAX_DRAWS = 4096  # that a projection takes; further trials use them again
# What h5py, h5netcdf and xarray raise for a damaged file, and we for one that lacks a part.
_DAMAGE = (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError)
Model = TypeVar("Model", bound=OperatingModel)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws and all that goes with them. `data` has ArviZ's groups, such as `data["posterior"]`."""

    data: xr.DataTree

    @property
    def facts(self) -> dict[Any, Any]:
        """What the file says about itself."""
        return self.data["posterior"].attrs

    @property
    def name(self) -> str:
        """The scenario that was sampled, or `joint`."""
        return self.facts["scenario"]

    @property
    def method(self) -> str:
        """`nuts`, or `own` for a user's sampler; or for an approximation, `laplace` or `short`."""
        return self.facts["method"]

    @property
    def has_states(self) -> bool:
        """Whether it is from `update`, and so holds the state in which each draw's history ends."""
        return "state_space" in self.facts

    @property
    def label(self) -> str:
        """What its results are called. Plain scenario names are kept for point estimates."""
        if self.method == "laplace":
            return f"{self.name}_laplace"
        if self.method == SHORT_RUN:
            return f"{self.name}_quick"
        return self.name if self.name == "joint" or self.has_states else f"{self.name}_posterior"

    @property
    def warnings(self) -> list[str]:
        """What anyone who uses these draws should be told."""
        is_approximate = self.method in ("laplace", SHORT_RUN)
        kind = Kind.APPROXIMATE if is_approximate else Kind.UNRELIABLE_SAMPLE
        of_sampling = [Notice(text, kind, self.name) for text in json.loads(self.facts["warnings"])]
        poor_fits = json.loads(self.facts.get("poor_fits", "[]"))
        return [*of_sampling, *(Notice(text, Kind.POOR_FIT, self.name) for text in poor_fits)]

    @property
    def held_in_memory(self) -> str:
        """What a manifest calls it, beside a hash of its draws."""
        return f"posterior {self.name}"

    @checked
    def draws(self, group: str = "posterior") -> tuple[tuple[Unknown, ...], np.ndarray]:
        """The unknowns, and their values [chain, draw, unknown]."""
        if group not in self.data.children:
            raise unknown("group of the posterior", group, self.data.children)
        unknowns, columns = [], []
        for name, variable in self.data[group].data_vars.items():
            variable = variable.transpose("chain", "draw", ...)
            owners = variable[variable.dims[2]].to_numpy() if variable.ndim == 3 else [""]
            for owner in owners:
                group_name, area, species = [*str(owner).split("."), "", ""][:3]
                place = int(area) if area else None
                unknowns.append(Unknown(str(name), group_name, place, species=species))
            columns.append(np.atleast_3d(variable.to_numpy()))
        return tuple(unknowns), np.concatenate(columns, axis=2)

    def spread_out(self, most: int) -> tuple[tuple[Unknown, ...], np.ndarray]:
        """The unknowns, and up to `most` draws, of which the first few already span the chains."""
        unknowns, values = self.draws()
        flat = values.reshape(-1, len(unknowns))
        return unknowns, flat[evenly_ordered(len(flat))[:most]]

    @checked
    def save(self, path: Path | str) -> None:
        """Write the netCDF file, whole or not at all."""
        write_tree(self.data, Path(path))


def one_draw(posterior: Posterior, index: int) -> Posterior:
    """The posterior with only one of its draws, counted from 0 through one chain after another."""
    sizes = posterior.data["posterior"].sizes
    shape = sizes["chain"], sizes["draw"]
    if not 0 <= index < shape[0] * shape[1]:
        raise InputError(f"`draw` must be from 0 to {shape[0] * shape[1] - 1}, not {index}.")
    chain, draw = divmod(index, shape[1])
    groups = {}
    for name, group in posterior.data.children.items():
        if (group.sizes.get("chain"), group.sizes.get("draw")) == shape:
            groups[name] = group.to_dataset().isel(chain=[chain], draw=[draw])
        elif "draw" not in group.sizes:
            groups[name] = group.to_dataset()
    return Posterior(xr.DataTree.from_dict(groups))


def are_one_fit(one: Posterior, other: Posterior) -> bool:
    """Whether two posteriors have the same draws, wherever they were read from."""
    return one is other or np.array_equal(one.draws()[1], other.draws()[1])


def evenly_ordered(count: int) -> np.ndarray:
    """An order for so many draws in which the first few already span them all."""
    # Multiples of the golden ratio fall evenly, however many are taken.
    return np.argsort(np.argsort((np.arange(count) * (5**0.5 - 1) / 2) % 1))


def labelled(unknowns: tuple[Unknown, ...], values: np.ndarray) -> xr.Dataset:
    """Values [chain, draw, unknown] as one variable for each parameter, labelled by stock."""
    variables = {}
    for name, own in by_parameter(unknowns).items():
        owners = [unknowns[position].owner for position in own]
        if owners == [""]:
            variables[name] = xr.DataArray(values[..., own[0]], dims=("chain", "draw"))
        else:
            dimension = f"{name}_{'group' if unknowns[own[0]].area is None else 'stock'}"
            dims = ("chain", "draw", dimension)
            variables[name] = xr.DataArray(values[..., own], dims=dims, coords={dimension: owners})
    return numbered(xr.Dataset(variables))


def numbered(draws: xr.Dataset) -> xr.Dataset:
    """The dataset with its chains and draws numbered from 0."""
    return draws.assign_coords({name: np.arange(draws.sizes[name]) for name in ("chain", "draw")})


PosteriorSource = Posterior | Path | str


def is_posterior(source: object) -> bool:
    """Whether something that might also be a scenario is a posterior, or names one."""
    is_its_file = isinstance(source, str | Path) and Path(source).suffix.lower() == ".nc"
    return isinstance(source, Posterior) or is_its_file or is_present(source)


@checked
def load_posterior(source: PosteriorSource) -> Posterior:
    """Read a posterior that `sample` or `update` made, or a bundled one, such as "present"."""
    if is_present(source):
        source = data_folder() / "posteriors" / f"posterior_{str(source).strip().lower()}.nc"
    name = "The posterior" if isinstance(source, Posterior) else str(source)
    try:
        posterior = source if isinstance(source, Posterior) else _read(on_disk(Path(source)))
        in_memory = {"kpfm_format_version": FORMAT_VERSION} if posterior is source else {}
        version = int((in_memory | posterior.facts)["kpfm_format_version"])
        if version > FORMAT_VERSION:
            raise InputError(f"{name} has format version {version}. Upgrade kpfm-jax to read it.")
        if not (posterior.label and isinstance(posterior.warnings, list)):
            raise ValueError("its facts are incomplete")
        if posterior.has_states and not {"last_state", "summaries"} <= set(posterior.data.children):
            raise ValueError("it lacks a group")
        posterior.draws()
        _check_numbers(posterior, name)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{name} does not fit in this machine's memory.") from None
    except _DAMAGE as error:
        raise InputError(
            f"{name} is not a whole posterior file from `kpfm sample` or `kpfm update`."
        ) from error
    return posterior


def _read(path: Path) -> Posterior:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. `kpfm sample` writes posterior_NAME.nc.")
    return Posterior(read_tree(path))


def _check_numbers(posterior: Posterior, name: str) -> None:
    """Refuse what is not finite in any group that results rest on: damage often reads as NaN."""
    for group, variables in posterior.data.children.items():
        if group in (
            "posterior",
            "summaries",
            "process_noise",
            "constant_data",
        ) or group.startswith("last_state"):
            for variable, values in variables.data_vars.items():
                if not np.isfinite(values.to_numpy()).all():
                    raise InputError(
                        f"{name} holds draws that are not finite numbers, in {group}/{variable}, "
                        "so it may be damaged. Copy it again, or repeat the fit."
                    )


def with_posterior(model: Model, posterior: Posterior) -> Model:
    """The model with a member for each of a posterior's draws, at the end of the fitted years."""
    fitted = model.until(int(posterior.facts.get("last_year", model.layout.last_year)))
    fitted = fitted.with_draws(*posterior.spread_out(MAX_DRAWS))
    if not fitted.estimated:
        raise InputError(f"The posterior {posterior.name} is not of {model.title}.")
    return replace(fitted, label=posterior.label, caveats=tuple(posterior.warnings))
