"""Settings for balancing krill recruitment."""

from typing import Annotated

from pydantic import Field

from kpfm_jax.core.settings import Listed, Settings


class BalanceSettings(Settings):
    """Krill balancing."""

    no_recruitment: Annotated[tuple[int | str, ...], Listed] | None = None
    """SSMUs given no recruits, or none; else 13-15 of the usual ones if krill move."""
    # Where nearly all recruits drift out within the year, an exact balance floods the SSMUs
    # downstream, so recruitment is capped at this multiple of the starting krill.
    max_recruitment: Annotated[float, Field(gt=0, le=1e9)] = 3.0
    """The most recruits for each starting krill."""
