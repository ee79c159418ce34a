"""A setting whose value is some fits under other hypotheses: bundled ones, or posterior files."""

import os
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationInfo

from kpfm_jax.core.arguments import wrong_type
from kpfm_jax.core.errors import unknown
from kpfm_jax.core.safe_files import on_disk
from kpfm_jax.core.settings import Listed
from kpfm_jax.files.tabular.setting import study_folder
from kpfm_jax.models.places import BUNDLED_FITS, PRESENT

MOST_HYPOTHESES = 20
_NAMES = {
    **{hypothesis: [posterior] for hypothesis, posterior in BUNDLED_FITS.items()},
    PRESENT: [PRESENT],
    "all": [*BUNDLED_FITS.values()],
    "none": [],
}


def _sources(given: list[object], info: ValidationInfo) -> list[object]:
    """Each as a bundled posterior's name, a path, or a `Posterior`."""
    sources: list[object] = []
    for one in given:
        if isinstance(one, str) and not one.strip().lower().endswith(".nc"):
            if one.strip().lower() not in _NAMES:
                raise unknown("bundled hypothesis", one, [*_NAMES, "a posterior's .nc file"])
            sources += _NAMES[one.strip().lower()]
        elif isinstance(one, str | os.PathLike):
            sources.append(on_disk(study_folder(info) / one))
        elif hasattr(one, "has_states"):
            sources.append(one)
        else:
            raise wrong_type("Each", one, "a hypothesis's name, or a posterior or its file")
    return sources


Hypotheses = Annotated[
    tuple[Any, ...], Field(max_length=MOST_HYPOTHESES), BeforeValidator(_sources), Listed
]
