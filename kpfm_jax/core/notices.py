"""What a user must be told about their inputs, gathered from wherever it comes to light.

Each public call keeps a ledger. Any code under it may `notify`, and every table that is read opens
an account there. When the call ends, the notices and whatever the accounts show as unused become
the result's `warnings`.
"""

import logging
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Protocol, Self


class Kind(StrEnum):
    """What a warning is about. Programs go by this, since its words may change."""

    INPUT = "input"  # something given was not used, or was read in one of several ways
    HISTORY = "history"  # the catches or years that were run are not those given
    NOT_CONVERGED = "not-converged"
    POOR_FIT = "poor-fit"
    APPROXIMATE = "approximate"
    UNRELIABLE_SAMPLE = "unreliable-sample"
    FAILED_TRIALS = "failed-trials"
    CHANGED_RESULTS = "changed-results"  # a stored file is not as the command wrote it
    OTHER = "other"


class Notice(str):
    """A warning: its text, with its `kind` and the `scenario` that it concerns, if just one."""

    kind: Kind
    scenario: str

    def __new__(cls, text: str, kind: Kind = Kind.OTHER, scenario: str = "") -> Self:
        notice = super().__new__(cls, text)
        notice.kind, notice.scenario = kind, scenario
        return notice


def as_notice(text: str, kind: Kind = Kind.OTHER) -> Notice:
    """The warning as it is, or with this kind if it has none."""
    return text if isinstance(text, Notice) else Notice(text, kind)


class Account(Protocol):
    """The record of what was used, in one reading of one input."""

    def unused(self, readings: Sequence[Self]) -> Iterable[str]:
        """Sentences that name whatever none of these readings of the input used."""


@dataclass
class Ledger:
    """The notices and accounts of one call."""

    notices: dict[Hashable, str] = field(default_factory=dict)
    accounts: dict[Hashable, list[Account]] = field(default_factory=dict)
    last: "Ledger | None" = None  # see `told_last`

    def warnings(self) -> list[str]:
        """All that there is to tell so far."""
        unused = [text for each in self.accounts.values() for text in each[0].unused(each)]
        texts = dict.fromkeys([*filter(None, self.notices.values()), *unused])
        if self.last is not None:
            texts |= dict.fromkeys(self.last.warnings())
        return [as_notice(text, Kind.INPUT) for text in texts]


_ledger: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def new_ledger() -> Iterator[Ledger]:
    """Gather the block's notices. They go no further unless the caller passes them on."""
    ledger = Ledger()
    token = _ledger.set(ledger)
    try:
        yield ledger
    finally:
        _ledger.reset(token)


@contextmanager
def told_last() -> Iterator[None]:
    """For work on public or bundled data, whose warnings must not bury those of the user's own."""
    outer = _ledger.get() or Ledger()
    outer.last = outer.last or Ledger()
    token = _ledger.set(outer.last)
    try:
        yield
    finally:
        _ledger.reset(token)


@contextmanager
def passed_on() -> Iterator[None]:
    """For a call with no result to hold warnings: hand them to its caller, or else log them."""
    if _ledger.get() is not None:
        yield
        return
    with new_ledger() as ledger:
        yield
    for text in ledger.warnings():
        logging.getLogger("kpfm_jax").warning("Warning: %s", text)


def notify(text: str, about: Hashable = None) -> None:
    """Tell the user. A later notice `about` the same thing replaces this; an empty one ends it."""
    if (ledger := _ledger.get()) is not None:
        ledger.notices[about or text] = text


def open_account(source: Hashable, account: Account) -> None:
    """Have the ledger name whatever this reading of `source`, and any other, leaves unused."""
    if (ledger := _ledger.get()) is not None:
        ledger.accounts.setdefault(source, []).append(account)


def listed(items: Iterable[object], most: int = 6) -> str:
    """A list for a message, such as "3, 4 and 9", with any beyond `most` only counted."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)
