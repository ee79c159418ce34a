"""Chunks on a dask.distributed cluster. Results return to this process, which stores them."""

import logging
import queue
import time
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from kpfm_jax.core.engine.chunks import Arrays, Own, Shared
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.core.fingerprint import code_hash
from kpfm_jax.core.runtime import asked_device, computation, on_device

CONNECT_SECONDS = 10
REMINDER_SECONDS = 30
_SAME_EVERYWHERE = (
    "Install this machine's versions of kpfm-jax, JAX and NumPyro for the scheduler and for every "
    "worker."
)

_log = logging.getLogger(__name__)


def on_cluster(
    address: str,
    work: Callable[[Shared, Own], Arrays],
    job: Shared,
    tasks: dict[int, Own],
    keep: Callable[[int, Arrays], Arrays],
) -> Generator[Arrays, None, None]:
    """`work(job, task)` for each task, in order. Each goes to `keep` as soon as it is done."""
    try:
        from distributed import Client, KilledWorker
        from distributed.client import ClosedClientError
        from distributed.comm import CommClosedError
    except ImportError:
        raise InputError(
            "--scheduler needs the `cluster` extra; see docs/performance.md."
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address and that it is running."
        ) from error
    with client:
        _warn_if_no_workers(client, address)
        # The job goes as a task, not as scattered data, so that a lost copy can be made again.
        shared = client.submit(_hold, _Sealed(job), pure=False)
        code, device = code_hash(), asked_device()
        futures = {
            client.submit(_run, work, shared, _Sealed(task), code, device, pure=False): index
            for index, task in tasks.items()
        }
        order, ready = list(reversed(tasks)), {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(finished.put)
        last_news = time.monotonic()
        while futures:
            try:
                future = finished.get(timeout=0.2)
            except queue.Empty:
                if time.monotonic() - last_news > REMINDER_SECONDS:
                    _warn_if_no_workers(client, address)
                    last_news = time.monotonic()
                continue
            try:
                result = future.result()
            except KilledWorker as error:
                raise NumericalError(
                    "One chunk was on several Dask workers as they died. Give them more memory or "
                    "time, and repeat the command to resume."
                ) from error
            except (CancelledError, CommClosedError, ClosedClientError) as error:
                raise NumericalError(
                    f"The Dask scheduler at {address} stopped answering. Start it again, and "
                    "repeat the command to resume."
                ) from error
            except RuntimeError as error:
                if "deserialization of the task graph" not in str(error):
                    raise
                raise InputError(
                    f"The Dask scheduler at {address} cannot read the work that it was sent. "
                    f"{_SAME_EVERYWHERE}"
                ) from error
            index = futures.pop(future)
            ready[index] = keep(index, result)
            while order and order[-1] in ready:
                yield ready.pop(order.pop())


def _warn_if_no_workers(client: Any, address: str) -> None:
    with suppress(OSError):  # A scheduler that has gone is reported by its tasks.
        if not client.nthreads():
            _log.warning(
                "The Dask cluster at %s has no workers. Waiting for one. A worker that lacks "
                "kpfm-jax stops as soon as it is given work.",
                address,
            )


class _Sealed:
    """Stops Dask from looking inside tuples and dictionaries for tasks of its own."""

    def __init__(self, content: object) -> None:
        self.content = content


def _hold(sealed: _Sealed) -> _Sealed:
    return sealed


def _run(
    work: Callable[..., Arrays], job: _Sealed, task: _Sealed, expected: str, device: str
) -> Arrays:
    if code_hash() != expected:
        raise InputError(
            f"A worker has another version of kpfm-jax, JAX or NumPyro. {_SAME_EVERYWHERE}"
        )
    with on_device(device):
        return computation(work)(job.content, task.content)
