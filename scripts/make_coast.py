"""Remake data/coast/scotia_sea.geojson: `python scripts/make_coast.py land-10m.json`.

That file is Natural Earth's 1:10m land as TopoJSON, in version 2.0.2 of npm's `world-atlas`.
"""

import json
import sys
from pathlib import Path

import numpy as np
import shapely

BOX = (-100, -76, -2, -42)  # west, south, east, north
DETAIL = 0.025  # degrees
TARGET = Path(__file__).parents[1] / "data" / "coast" / "scotia_sea.geojson"


def main(source: str) -> None:
    """Join the arcs into rings, cut them to the box and thin them."""
    topology = json.loads(Path(source).read_text(encoding="utf-8"))
    scale, origin = (topology["transform"][name] for name in ("scale", "translate"))
    arcs = [np.cumsum(arc, axis=0) * scale + origin for arc in topology["arcs"]]
    pieces = []
    for geometry in topology["objects"]["land"]["geometries"]:
        for rings in geometry["arcs"] if geometry["type"] == "MultiPolygon" else [geometry["arcs"]]:
            for ring in rings:
                points = np.vstack([arcs[i] if i >= 0 else arcs[~i][::-1] for i in ring])
                if len(points) < 4 or points[:, 1].min() > BOX[3]:
                    continue
                points[:, 0] = np.unwrap(points[:, 0], period=360)
                if abs(points[0, 0] - points[-1, 0]) > 180:  # Antarctica goes round the pole.
                    points = np.vstack([points, (points[-1, 0], -90), (points[0, 0], -90)])
                for turn in (-360, 0, 360):
                    land = shapely.make_valid(shapely.Polygon(points + np.array([turn, 0])))
                    pieces += list(shapely.get_parts(land.intersection(shapely.box(*BOX))))
    land = shapely.union_all([piece for piece in pieces if piece.area > DETAIL**2])
    land = shapely.set_precision(land.simplify(DETAIL).segmentize(2), 0.01)
    document = {"bbox": BOX} | json.loads(shapely.to_geojson(land))
    TARGET.write_text(json.dumps(document, separators=(",", ":")) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1])
