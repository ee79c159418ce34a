"""Settings for `overlap`: the [overlap] table of a study file."""

from typing import Self

from pydantic import model_validator

from kpfm_jax.core.settings import Positive, Settings, refuse_idle
from kpfm_jax.files.tabular.setting import Table
from kpfm_jax.management.settings import Places


class OverlapSettings(Settings):
    """The cells to share a limit among."""

    cells: Table = None
    """A table of your own cells, in place of a model's."""
    within: Places = ()
    """The subareas to cover, such as 48.1, if not all of the model's."""
    juvenile: Table = None
    """A table of juveniles' share of the krill, by the model's SSMUs."""
    tonnes: Positive | None = None
    """A yearly limit, to give each share as tonnes too."""

    @model_validator(mode="after")
    def _all_take_effect(self) -> Self:
        if self.cells is not None:
            refuse_idle(self, ("within", "juvenile"), "on your own `cells`")
        return self
