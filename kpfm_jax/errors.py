"""The two ways a call can fail without the package being at fault."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake in a file or a setting. The message says where, and what to do."""


class NumericalError(RuntimeError):
    """A calculation gave no number that can be trusted."""


def unknown(kind: str, given: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among those `known`."""
    names = [str(name) for name in known]
    close = difflib.get_close_matches(str(given), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {kind} {str(given)!r}.{hint} Choose from: {', '.join(names)}.")
