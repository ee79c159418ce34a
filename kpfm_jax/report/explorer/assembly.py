"""Everything that the page shows above its folded sections."""

import base64
import functools
import hashlib
import json
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from kpfm_jax.files.outlines import load_outlines
from kpfm_jax.files.results.opening import Results
from kpfm_jax.management.settings import UNEQUAL
from kpfm_jax.report.answer import WIDE, Answer, headlines_in
from kpfm_jax.report.explorer.cells import LOSS_UNITS, Json, model_json
from kpfm_jax.report.explorer.chart import Chart, chart_of
from kpfm_jax.report.explorer.opening import Opening, opening
from kpfm_jax.report.explorer.paths import paths_json
from kpfm_jax.report.explorer.public_data import AtHand, public_data
from kpfm_jax.report.figures.maps import CLASSES, LOSS_CLASSES, SHADES
from kpfm_jax.report.style import option_styles

MOST_DATA_BYTES = 3_300_000
OWN_SCRIPTS = (
    "words.js",
    "answers.js",
    "sentences.js",
    "charts.js",
    "saving.js",
    "tiles.js",
    "explorer.js",
)
THINNED = (1, 2, 4, 16, 10**9)  # one level in so many is kept, until the data fit


class Explorer(NamedTuple):
    """What the template needs."""

    opening: Opening
    chart: Chart
    highest: dict[int, float]  # the answer's highest risk in each SSMU
    map_condition: str  # what its caption must add
    data: str  # JSON that is safe within a script element; empty if it is too large
    notes: list[str]
    # The ends of the classes of risk and of loss, in percent, and the shades that both take.
    classes: tuple[int, ...] = CLASSES
    loss_classes: tuple[int, ...] = LOSS_CLASSES
    shades: tuple[str, ...] = SHADES


def explorer_of(results: Results, folder: Path, map: Path | str | None) -> Explorer | None:
    """None if the results hold no risks to predators."""
    if not (headlines := headlines_in(results)):
        return None
    first = headlines[0]
    public = public_data(folder, first.risks.ssmus)
    outlines = public.outlines if map is None else load_outlines(map, first.risks.ssmus)
    chart = chart_of(first.risks, outlines)
    if outlines:
        source = "CCAMLR" if map is None else Path(map).name
        chart = chart._replace(credit=f"{chart.credit} Outlines: {source}.".strip())
    data, left_out = _data(headlines, public)
    condition = f", under any hypothesis, with the catch {first.sharing}"
    return Explorer(
        opening(first),
        chart,
        first.highest_by_area,
        condition if first.by_hypothesis else "",
        data,
        [note for note in (left_out, public.trouble) if note],
    )


def _data(headlines: list[Answer], public: AtHand) -> tuple[str, str]:
    """As much as fits, and what was left out."""
    looks = option_styles(name for one in headlines for name in one.risks.options)
    colours = [[name, look["color"]] for name, look in looks.items()]
    for with_futures, every in ((True, 1), *((False, every) for every in THINNED)):
        each = [
            model_json(headline, every) | paths_json(headline, public.counts, with_futures)
            for headline in headlines
        ]
        whole: Json = {"models": each, "credit": public.counts_credit, "colours": colours}
        whole |= {"classes": {"risk": CLASSES[1:-1], "loss": LOSS_CLASSES[1:-1]}}
        whole |= {"lossUnits": LOSS_UNITS, "unequal": UNEQUAL, "wide": WIDE}
        text = json.dumps(whole, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        if len(text) <= MOST_DATA_BYTES:
            what = (
                "the stocks' futures and some catch limits" if every > 1 else "the stocks' futures"
            )
            note = f"To keep this page small, it leaves out {what}. The CSV files have them."
            return text, "" if with_futures else note
    return "", "These results are too large to explore here. The CSV files have them all."


@functools.cache
def scripts() -> dict[str, str]:
    """Vega-Lite and our own scripts, each under the hash by which the page permits it."""
    import vl_convert

    own = (files("kpfm_jax.report") / "templates" / name for name in OWN_SCRIPTS)
    library = vl_convert.javascript_bundle("window.vegaEmbed = vegaEmbed;")
    texts = [library, *(x.read_text("utf-8") for x in own)]
    return {base64.b64encode(hashlib.sha256(x.encode()).digest()).decode(): x for x in texts}
