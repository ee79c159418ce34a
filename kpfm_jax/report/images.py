"""A figure as files for a paper, and as an image for the page."""

import base64
import io
import re
import unicodedata
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

DOTS_PER_INCH = 300
# Journals ask for TrueType fonts. The rest undo what a user's matplotlibrc might say.
_SAVING: dict[Any, Any] = {"pdf.fonttype": 42, "savefig.bbox": None, "text.usetex": False}


class Rendered(NamedTuple):
    """A figure's two files."""

    pdf: bytes
    png: bytes


def render(figure: Figure) -> Rendered:
    """Lay the figure out once, and draw it once for each file."""
    with matplotlib.rc_context(_SAVING), warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box. The page's text and tables have it.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.set_dpi(DOTS_PER_INCH)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        png = _as_png(Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()))
        # Any layout engine, even an idle one, costs savefig a trial drawing.
        figure.set_layout_engine(None)
        pdf = io.BytesIO()
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Rendered(pdf.getvalue(), png)


def _as_png(image: Image.Image) -> bytes:
    """With a palette of 256 colours, which is a third of the size and quicker to compress."""
    content = io.BytesIO()
    paletted = image.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    # Averaging with its neighbours leaves the background just off white.
    levels = paletted.getpalette() or []
    colours = [levels[first : first + 3] for first in range(0, len(levels), 3)]
    paletted.putpalette([255 if min(c) >= 252 else level for c in colours for level in c])
    paletted.save(content, "png", dpi=(DOTS_PER_INCH, DOTS_PER_INCH), compress_level=4)
    return content.getvalue()


def embedded(pngs: dict[str, bytes], most_bytes: int) -> dict[str, str]:
    """Each image as a data address. They are shrunk until together they fit in `most_bytes`."""
    shown, reduction = pngs, 1
    while sum(map(len, shown.values())) * 4 / 3 > most_bytes and reduction < 16:
        reduction += 1
        shown = {
            name: _as_png(Image.open(io.BytesIO(png)).convert("RGB").reduce(reduction))
            for name, png in pngs.items()
        }
    prefix = "data:image/png;base64,"
    return {name: prefix + base64.b64encode(png).decode() for name, png in shown.items()}


def file_stem(name: str, taken: Iterable[str]) -> str:
    """A name that any file system accepts, and that differs from those `taken`."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    stem = re.sub(r"[^a-z0-9-]+", "_", letters).strip("_-")[:80] or "figure"
    unique, count = stem, 1
    while unique in taken:
        count += 1
        unique = f"{stem}_{count}"
    return unique
