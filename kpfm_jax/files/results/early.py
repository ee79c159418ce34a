"""A part of a long analysis that is ready early, for a command that wants to show it at once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from kpfm_jax.files.results.saving import Result

_receiver: ContextVar[Callable[[Result], None] | None] = ContextVar("receiver", default=None)


@contextmanager
def receiving_early_parts(receiver: Callable[[Result], None]) -> Iterator[None]:
    """Within this block, `receiver` is called with each part that is handed over."""
    token = _receiver.set(receiver)
    try:
        yield
    finally:
        _receiver.reset(token)


def hand_over_early(part: Result) -> None:
    """Give a part to whoever waits for one, if anyone does."""
    if (receiver := _receiver.get()) is not None:
        receiver(part)
