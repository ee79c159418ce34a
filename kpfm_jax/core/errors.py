"""The two ways a call can fail without the package being at fault."""

import difflib
import re
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake in a file or a setting. The message says where, and what to do."""


class ArgumentError(InputError, TypeError):
    """An argument of the wrong type, or one that is missing or unknown."""


class NumericalError(RuntimeError):
    """A calculation gave no number that can be trusted."""


def unknown(kind: str, given: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among those `known`."""
    names = [str(name) for name in known]
    close = difflib.get_close_matches(str(given), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {kind} {str(given)!r}.{hint} Choose from: {', '.join(names)}.")


def file_at_fault(error: OSError) -> str:
    """The file that an error is about. Of a move, it is the one that is not our hidden copy."""
    names = [str(name) for name in (error.filename2, error.filename) if name]
    visible = [name for name in names if not re.search(r"\.(replaced|writing)-|\.tmp", name)]
    return next(iter(visible or names), "")
