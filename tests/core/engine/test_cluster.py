"""A real Dask cluster: a scheduler, and workers in processes of their own, on loopback."""

import importlib
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import jax
import numpy as np
import pytest
from core.engine.grid import COMMAND, assert_as_expected, assess, expected, start_python
from support import kpfm

from kpfm_jax.core.engine.chunks import Engine, run_chunks
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.core.runtime import on_device
from kpfm_jax.files.results.opening import open_results
from kpfm_jax.management.plans import Plan

distributed = pytest.importorskip("distributed")

WORKER = ["-m", "distributed.cli.dask_worker", "--host", "127.0.0.1", "--nthreads", 1]


@contextmanager
def cluster_of(count):
    """A scheduler and its workers' processes. Nothing restarts a worker that dies."""
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as cluster:
        flags = ["--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        workers = [start_python(*WORKER, *flags, cluster.scheduler_address) for _ in range(count)]
        try:
            cluster.wait_for_workers(count, timeout=300) if count else None
            yield cluster, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.communicate()


@pytest.fixture(scope="module")
def pair():
    with cluster_of(2) as running:
        yield running


@pytest.mark.slow
def test_a_cluster_gives_the_same_risks(pair, tmp_path):
    address = pair[0].scheduler_address
    assert kpfm(*COMMAND, "--trials", 700, "--scheduler", address, "--out", tmp_path).status == 0
    written = open_results(tmp_path).table("risk")
    assert written[["risk", "se"]].equals(expected().risk[["risk", "se"]])


@pytest.mark.slow
def test_a_rule_of_ones_own_reaches_the_workers(pair):
    weights = np.linspace(0, 2, 15)
    plan = Plan("mine", lambda seen, memory: (weights * seen.first_allocation_t, memory))
    there, here = (assess(options=[plan], scheduler=at) for at in (pair[0].scheduler_address, None))
    assert there.risk.equals(here.risk)


@pytest.mark.slow
def test_an_error_on_a_worker_comes_back_as_it_is(pair):
    def work(job, task):
        raise InputError("as it is")

    with pytest.raises(InputError, match="as it is"):
        list(run_chunks(work, None, [1], Engine(scheduler=pair[0].scheduler_address), ""))


def test_a_scheduler_that_lacks_a_package_is_a_plain_mistake(pair):
    class FromAMissingPackage:
        def __reduce__(self):
            return importlib.import_module, ("no_such_package",)

    engine = Engine(scheduler=pair[0].scheduler_address)
    with pytest.raises(InputError, match="for the scheduler and for every worker"):
        list(run_chunks(max, None, [FromAMissingPackage()], engine, ""))


def test_workers_keep_to_the_device_that_was_asked_for(pair):
    def work(job, task):
        return {"default": np.array(str(jax.config.jax_default_device))}

    with on_device("cpu"):
        (found,) = run_chunks(work, None, [1], Engine(scheduler=pair[0].scheduler_address), "")
    assert found["default"] == "cpu"


def test_a_worker_of_another_version_is_refused(pair, monkeypatch):
    monkeypatch.setattr("kpfm_jax.core.engine.cluster.code_hash", lambda: "other code")
    with pytest.raises(InputError, match="A worker has another version"):
        assess(scheduler=pair[0].scheduler_address)


@pytest.mark.slow
def test_losing_a_worker_loses_nothing(pair, tmp_path):
    cluster, workers = pair
    with ThreadPoolExecutor(1) as pool:
        settings = {"scheduler": cluster.scheduler_address, "checkpoints": tmp_path}
        running = pool.submit(assess, chunk_size=16, **settings)
        while len(list(tmp_path.iterdir())) < 3 and not running.done():
            time.sleep(0.005)
        workers[0].kill()
        assert len(list(tmp_path.iterdir())) < 700 // 16
        assert_as_expected(running.result())
    assert len(cluster.scheduler.workers) == 1


@pytest.mark.slow
def test_having_no_workers_and_losing_the_scheduler_are_said_plainly(caplog, monkeypatch):
    monkeypatch.setattr("kpfm_jax.core.engine.cluster.REMINDER_SECONDS", 0.1)
    with ThreadPoolExecutor(1) as pool, cluster_of(0) as (cluster, _):
        running = pool.submit(assess, scheduler=cluster.scheduler_address)
        while caplog.text.count("has no workers") < 3 and not running.done():
            time.sleep(0.05)
        cluster.close()
        with pytest.raises(NumericalError, match="stopped answering"):
            running.result()
    assert caplog.text.count("has no workers") >= 3


def test_an_address_with_no_scheduler_is_a_plain_mistake(monkeypatch):
    monkeypatch.setattr("kpfm_jax.core.engine.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            assess(scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
