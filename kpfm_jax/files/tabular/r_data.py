"""The data frames and matrices in R's .rds and .rda files. No code in them is ever run."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.limits import MAX_ROWS
from kpfm_jax.core.safe_files import MAX_FILE_BYTES

R_SUFFIXES = (".rds", ".rda", ".rdata")
_PACKINGS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def read_frames(content: bytes, name: str) -> dict[str, pd.DataFrame]:
    """Each table in the file by its name in R, which is empty for that of an .rds file."""
    try:
        with warnings.catch_warnings():
            # rdata warns of each class that it reads as a plainer one, such as a tibble.
            warnings.simplefilter("ignore")
            found = _objects(_unpacked(content, name), name)
    except InputError:
        raise
    except Exception:  # A damaged file can fail in any layer.
        raise InputError(
            f"{name} is damaged, or is not a file that R's saveRDS or save wrote."
        ) from None
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(title): _as_frame(value) for title, value in objects.items()}
    if not (tables := {title: frame for title, frame in frames.items() if frame is not None}):
        raise InputError(f"{name} holds no data frame. In R, save as.data.frame() of the table.")
    return tables


def _too_large(name: str, limit: str) -> InputError:
    return InputError(f"{name} is over the limit of {limit}. Save only the table that is needed.")


def _unpacked(content: bytes, name: str) -> bytes:
    for start, opener in _PACKINGS.items():
        if content.startswith(start):
            with opener(io.BytesIO(content)) as packed:
                content = packed.read(MAX_FILE_BYTES + 1)
            break
    if len(content) > MAX_FILE_BYTES:
        raise _too_large(name, f"{MAX_FILE_BYTES // 10**6} MB unpacked")
    if content.startswith(tuple(_PACKINGS)):
        raise ValueError("packed twice")
    return content


def _objects(content: bytes, name: str) -> object:
    import rdata  # Slow to import, and seldom needed.

    def within_limit(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
        # R stores 1:n as three numbers, so a tiny file can stand for a vast column.
        def expanded(state: Any) -> Any:
            if state.value[0] > MAX_ROWS:
                raise _too_large(name, f"{MAX_ROWS:,} rows")
            return expand(state)

        return expanded

    compact = {
        kind: within_limit(expand) if kind.startswith(b"compact") else expand
        for kind, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    extension = Path(name).suffix.lower()
    parsed = rdata.parser.parse_data(content, altrep_constructor_dict=compact, extension=extension)
    return rdata.conversion.convert(parsed, default_encoding="utf-8")


def _as_frame(value: Any) -> pd.DataFrame | None:
    if isinstance(value, pd.DataFrame):
        return value
    if getattr(value, "ndim", 0) != 2:
        return None
    names = value.coords.get(value.dims[1]) if hasattr(value, "coords") else None
    numbered = [f"V{number + 1}" for number in range(value.shape[1])]
    cells: np.ndarray = np.ma.filled(
        np.ma.asarray(getattr(value, "values", value), dtype=object), np.nan
    )
    return pd.DataFrame(cells, columns=numbered if names is None else names.to_numpy())
