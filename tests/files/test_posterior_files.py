"""Posterior files that are damaged, or that would take too much memory."""

import re
import shutil
import subprocess
import sys

import h5netcdf
import numpy as np
import pytest
import xarray as xr
from support import ROOT

import kpfm_jax as model
from kpfm_jax.files.present import present_model

STORED = ROOT / "tests" / "releases" / "version_2"
UPDATED = STORED / "update" / "posterior_present.nc"


@pytest.fixture(scope="module")
def with_every_group():
    return model.load_posterior(STORED / "present_thinned.nc")


@pytest.mark.parametrize(
    ("group", "variable"),
    [
        ("posterior", "phi"),
        ("last_state", "young"),
        ("last_state_log_uniform", "krill"),
        ("last_state_mu_held", "demand_t"),
        ("summaries", "abundance"),
    ],
)
def test_a_number_that_is_not_finite_is_refused_in_any_group(with_every_group, group, variable):
    data = with_every_group.data.copy(deep=True)
    data[group][variable].values.flat[1] = np.nan
    with pytest.raises(model.InputError, match=f"not finite numbers, in {group}/{variable}"):
        model.load_posterior(model.Posterior(data))


@pytest.mark.parametrize("group", ["last_state", "summaries"])
def test_so_is_a_missing_group(with_every_group, group):
    with pytest.raises(model.InputError, match="not a whole posterior"):
        model.load_posterior(model.Posterior(with_every_group.data.drop_nodes(group)))


@pytest.mark.parametrize("axis", ["stock", "ssmu", "area", "season"])
def test_and_last_states_of_another_size(with_every_group, axis):
    data = with_every_group.data.copy()
    data["last_state"] = data["last_state"].isel({axis: slice(-1)})
    with pytest.raises(model.InputError, match="last states are missing or damaged"):
        present_model(model.Posterior(data))


def test_a_changed_number_is_caught_by_its_checksum(tmp_path):
    path = tmp_path / "saved.nc"
    posterior = model.load_posterior(STORED / "sample" / "posterior_scenario.nc")
    posterior.save(path)
    assert model.load_posterior(path).data.identical(posterior.data)
    draw = posterior.data["posterior"]["rpeak"].to_numpy().flat[3].tobytes()
    path.write_bytes(path.read_bytes().replace(draw, bytes(len(draw))))
    with pytest.raises(model.InputError, match="not a whole posterior"):
        model.load_posterior(path)


def test_damaged_text_is_refused_and_does_not_hang(tmp_path):
    """HDF5 cannot be interrupted, so a failure must be in another process."""
    whole = UPDATED.read_bytes()
    heaps = [found.start() for found in re.finditer(b"GCOL", whole)]
    for heap in heaps:
        damaged = whole[: heap + 16] + bytes(48) + whole[heap + 64 :]
        (tmp_path / f"{heap}.nc").write_bytes(damaged)
    script = """
import pathlib, kpfm_jax
for path in pathlib.Path().glob("*.nc"):
    try:
        kpfm_jax.load_posterior(path)
    except kpfm_jax.InputError as error:
        print(error)
"""
    said = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, timeout=300)
    assert said.count(b"is not a whole posterior file") == len(heaps) > 0


@pytest.mark.parametrize(
    ("points", "message"), [(10**5, "would unpack to 800 MB"), (10**8, "over the limit of 4 GB")]
)
def test_a_small_file_cannot_ask_for_much_memory(tmp_path, points, message):
    path = shutil.copy(UPDATED, tmp_path)
    with h5netcdf.File(path, "a") as file:
        group = file.create_group("added")
        group.dimensions = {"row": 1000, "point": points}
        group.create_variable("empty", ("row", "point"), float, chunks=(1, 10**5))
    with pytest.raises(model.InputError, match=message):
        model.load_posterior(path)


def test_large_groups_of_real_numbers_load_with_their_gaps(tmp_path):
    values = np.random.default_rng(0).normal(size=(4, 250, 4000))
    values[..., 0] = np.nan
    data = model.load_posterior(UPDATED).data.copy()
    data["log_likelihood"] = xr.Dataset({"counts": (("chain", "draw", "series"), values)})
    model.Posterior(data).save(tmp_path / "large.nc")
    found = model.load_posterior(tmp_path / "large.nc").data["log_likelihood"]["counts"]
    np.testing.assert_array_equal(found, values)
