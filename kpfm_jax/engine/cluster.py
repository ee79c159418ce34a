"""Chunks on a dask.distributed cluster. Results return to this process, which stores them."""

from collections.abc import Callable, Generator
from typing import Any

from kpfm_jax import __version__
from kpfm_jax.errors import InputError
from kpfm_jax.runtime import computation

CONNECT_SECONDS = 10


def on_cluster(
    address: str,
    work: Callable[[Any, Any], Any],
    job: Any,
    tasks: dict[int, Any],
    keep: Callable[[int, Any], Any],
) -> Generator[Any, None, None]:
    """`work(job, task)` for each task, in order. Each goes to `keep` as soon as it is done."""
    try:
        from distributed import Client, as_completed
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
        # The job goes as a task, not as scattered data, so that a lost copy can be made again.
        shared = client.submit(_hold, _Sealed(job), pure=False)
        futures = {
            client.submit(_run, work, shared, _Sealed(task), __version__, pure=False): index
            for index, task in tasks.items()
        }
        order, ready = list(reversed(tasks)), {}
        for future in as_completed(futures, loop=client.loop):
            index = futures.pop(future)
            ready[index] = keep(index, future.result())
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
