"""The two ways a call can fail without the package being at fault."""

import difflib
import re
from collections.abc import Iterable

LONGEST_MESSAGE = 2000
MOST_CHOICES = 60
_LONG_VALUE = re.compile(
    r"""
      (?<!\S) ' (?:\\.|[^'\\]){150,} ' (?!\w)  # text in quotes, as `repr` writes it
    | (?<!\S) " (?:\\.|[^"\\]){150,} " (?!\w)
    | \[ [^\]]{150,} \]                        # a list
    | \{ [^}]{150,} \}                         # a dictionary
    | \S{300,}                                 # one word, which is longer than any real path
    """,
    re.VERBOSE,
)


def shortened(message: str) -> str:
    """The message without the middle of any long value, which would push its point off screen."""

    def ends(text: str, each: int) -> str:
        return text if len(text) <= 2 * each else f"{text[:each]}...{text[-each:]}"

    return _LONG_VALUE.sub(lambda value: ends(value[0], 40), ends(message, LONGEST_MESSAGE // 2))


class InputError(ValueError):
    """A mistake in a file or a setting. The message says where, and what to do."""

    def __init__(self, message: object = "") -> None:
        super().__init__(shortened(str(message)))


class ArgumentError(InputError, TypeError):
    """An argument of the wrong type, or one that is missing or unknown."""


class NumericalError(RuntimeError):
    """A calculation gave no number that can be trusted."""


def unknown(kind: str, given: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among those `known`."""
    names = [str(name) for name in known]
    close = difflib.get_close_matches(str(given), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    choices = ", ".join(names[:MOST_CHOICES])
    if len(names) > MOST_CHOICES:
        choices += f" and {len(names) - MOST_CHOICES:,} more"
    return InputError(f"Unknown {kind} {str(given)!r}.{hint} Choose from: {choices}.")


def file_at_fault(error: OSError) -> str:
    """The file that an error is about. Of a move, it is the one that is not our hidden copy."""
    names = [str(name) for name in (error.filename2, error.filename) if name]
    visible = [name for name in names if not re.search(r"\.(replaced|writing)-|\.tmp", name)]
    return next(iter(visible or names), "")
