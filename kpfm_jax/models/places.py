"""The places that every model is laid out in."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Area:
    """An SSMU or a boundary area. Its number is its place in the scenario, from 1."""

    name: str
    kind: str = "ssmu"  # coastal, oceanic, ssmu (either) or boundary
    subarea: str | None = None  # such as "48.1"
    longitude: float | None = None  # of its centre, for the schematic map
    latitude: float | None = None
