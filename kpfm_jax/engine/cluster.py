"""Chunks on a dask.distributed cluster. Results return to this process, which stores them."""

import logging
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from typing import Any

from kpfm_jax import __version__
from kpfm_jax.errors import InputError, NumericalError
from kpfm_jax.runtime import computation

CONNECT_SECONDS = 10

_log = logging.getLogger(__name__)


def on_cluster(
    address: str,
    work: Callable[[Any, Any], Any],
    job: Any,
    tasks: dict[int, Any],
    keep: Callable[[int, Any], Any],
) -> Generator[Any, None, None]:
    """`work(job, task)` for each task, in order. Each goes to `keep` as soon as it is done."""
    try:
        from distributed import Client, KilledWorker, as_completed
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
        if not client.nthreads():
            _log.warning("The Dask cluster at %s has no workers yet. Waiting for one.", address)
        # The job goes as a task, not as scattered data, so that a lost copy can be made again.
        shared = client.submit(_hold, _Sealed(job), pure=False)
        futures = {
            client.submit(_run, work, shared, _Sealed(task), __version__, pure=False): index
            for index, task in tasks.items()
        }
        order, ready = list(reversed(tasks)), {}
        for future in as_completed(futures, loop=client.loop):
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
            index = futures.pop(future)
            ready[index] = keep(index, result)
            while order and order[-1] in ready:
                yield ready.pop(order.pop())


class _Sealed:
    """Stops Dask from looking inside tuples and dictionaries for tasks of its own."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _hold(sealed: _Sealed) -> _Sealed:
    return sealed


def _run(work: Callable[[Any, Any], Any], job: _Sealed, task: _Sealed, expected: str) -> Any:
    from kpfm_jax import __version__ as installed

    if installed != expected:
        raise InputError(f"A worker has kpfm-jax {installed}, and this machine has {expected}.")
    return computation(work)(job.content, task.content)
