"""A figure as files for a paper, and as an image for the page."""

import base64
import io
import re
import threading
import unicodedata
import warnings
import zlib
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from kpfm_jax.core.runtime import in_threads

DOTS_PER_INCH = 300
# Whatever a user's matplotlibrc says, a file is the size of its figure.
_SAVING: dict[Any, Any] = {"savefig.bbox": None, "text.usetex": False}
_SAVING |= {"figure.autolayout": False, "figure.constrained_layout.use": False}
_MATPLOTLIB = threading.Lock()  # Its settings are global. Only compression runs side by side.


class Rendered(NamedTuple):
    """A figure's two files."""

    pdf: bytes
    png: bytes


def render(figure: Figure) -> Rendered:
    """Lay the figure out once, and draw it once for each file."""
    with _MATPLOTLIB, matplotlib.rc_context(_SAVING), warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box. The page's text and tables have it.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.set_dpi(DOTS_PER_INCH)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        pixels = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).copy()
        # Any layout engine, even an idle one, costs savefig a trial drawing.
        figure.set_layout_engine(None)
        pdf = io.BytesIO()
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    # The old canvas holds the pixels, which for a whole report would be hundreds of megabytes.
    FigureCanvasAgg(figure)
    return Rendered(pdf.getvalue(), _as_png(pixels))


def _as_png(image: Image.Image) -> bytes:
    content = io.BytesIO()
    dots = (DOTS_PER_INCH, DOTS_PER_INCH)
    # Run-length matching suits line drawings: it is the quickest, and their files are smallest.
    image.convert("RGB").save(content, "png", dpi=dots, compress_type=zlib.Z_RLE)
    return content.getvalue()


def embedded(pngs: dict[str, bytes], most_bytes: int) -> dict[str, str]:
    """Each image as a data address. They are shrunk until together they fit in `most_bytes`."""
    shown, reduction = pngs, 1
    while sum(map(len, shown.values())) * 4 / 3 > most_bytes and reduction < 16:
        reduction += 1
        each = in_threads(partial(_smaller, reduction=reduction), pngs.values())
        shown = dict(zip(pngs, each, strict=True))
    prefix = "data:image/png;base64,"
    return {name: prefix + base64.b64encode(png).decode() for name, png in shown.items()}


def _smaller(png: bytes, reduction: int) -> bytes:
    content, image = io.BytesIO(), Image.open(io.BytesIO(png)).reduce(reduction)
    # Our figures have few colours. Unlike the quicker octree, this method keeps white white.
    image.quantize(128, Image.Quantize.MAXCOVERAGE).save(content, "png")
    return content.getvalue()


def file_stem(name: str, taken: Iterable[str]) -> str:
    """A name that any file system accepts, and that differs from those `taken`."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    stem = re.sub(r"[^a-z0-9-]+", "_", letters).strip("_-")[:80] or "figure"
    unique, count = stem, 1
    while unique in taken:
        count += 1
        unique = f"{stem}_{count}"
    return unique
