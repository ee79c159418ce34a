"""Remake data/protected_areas: `python scripts/make_protected_areas.py results/data`.

That folder is the one that `kpfm data` writes. The two tables hold how the management units and
protected areas cut each SSMU, and the share of each stock's feeding in each piece.
"""

import sys
from pathlib import Path

from kpfm_jax.files.geojson import Features
from kpfm_jax.files.outlines import OUTLINES_FILE, outlines_in_metres
from kpfm_jax.files.protected_areas import COLONIES_FILE, NAMED_AREAS_FILE, load_colonies, shape_in
from kpfm_jax.files.scenarios.bundled import usual_ssmus
from kpfm_jax.management.pieces import cut_into_pieces
from kpfm_jax.management.settings import FORAGING_KM

TARGET = Path(__file__).parents[1] / "data" / "protected_areas"


def main(data: Path) -> None:
    """Cut the SSMUs by every named area at once, so that any of them can be closed together."""
    ssmus = {number: area.name for number, area in enumerate(usual_ssmus(), start=1)}
    outlines_file, areas_file = data / OUTLINES_FILE, data / NAMED_AREAS_FILE
    outlines, areas = outlines_file.read_bytes(), areas_file.read_bytes()
    names = [one["properties"]["name"] for one in Features.of(areas, areas_file).features]
    pieces = cut_into_pieces(
        outlines_in_metres(outlines, outlines_file, ssmus),
        {name: shape_in(areas, areas_file, (name,)) for name in names},
        load_colonies(data / COLONIES_FILE, outlines, outlines_file, ssmus),
        FORAGING_KM,
    )
    TARGET.mkdir(exist_ok=True)
    pieces.save(TARGET)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
