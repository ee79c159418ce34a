"""The problems found in a scenario, gathered so that all can be shown at once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from kpfm_jax.core.errors import InputError

Value = TypeVar("Value")


@dataclass
class Findings:
    """Errors stop a scenario from loading. Warnings are about what is legal but suspicious."""

    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _seen: set[str] = field(default_factory=set, repr=False, compare=False)

    def add(self, error: object) -> None:
        """Note an error, once: every cell of a broken row reports the same one."""
        if str(error) not in self._seen:
            self._seen.add(str(error))
            self.errors.append(str(error))

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Note an `InputError` that the block raises, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.add(error)

    def attempt(self, fallback: Value, read: Callable[..., Value], *arguments: object) -> Value:
        """`read(*arguments)`, or `fallback` once its error is noted."""
        with self.noting():
            return read(*arguments)
        return fallback

    def raise_first(self, source: object = None) -> None:
        """Raise the first error, if any. `source` is what `kpfm check` should be run on."""
        if not self.errors:
            return
        message, more = self.errors[0], len(self.errors) - 1
        if more:
            message += f" There {'is 1 more problem' if more == 1 else f'are {more} more problems'}"
            message += f"; `kpfm check {source}` lists them all." if source else "."
        raise InputError(message)
