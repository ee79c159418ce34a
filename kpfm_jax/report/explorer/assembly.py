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
from kpfm_jax.report.answer import Answer, headlines_in
from kpfm_jax.report.explorer.cells import model_json
from kpfm_jax.report.explorer.chart import Chart, chart_of
from kpfm_jax.report.explorer.opening import Opening, opening
from kpfm_jax.report.explorer.paths import paths_json
from kpfm_jax.report.explorer.public_data import AtHand, public_data
from kpfm_jax.report.figures.maps import CLASSES, SHADES
from kpfm_jax.report.plain_names import sharing

MOST_DATA_BYTES = 2_400_000
THINNED = (1, 2, 4, 16, 10**9)  # one level in so many is kept, until the data fit


class Explorer(NamedTuple):
    """What the template needs."""

    opening: Opening
    chart: Chart
    highest: dict[int, float]  # the answer's highest risk in each SSMU
    map_condition: str  # what its caption must add
    classes: list[tuple[int, int, str]]  # of risk: from and to in percent, and the shade
    data: str  # JSON that is safe within a script element; empty if it is too large
    notes: list[str]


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
    condition = f", under any hypothesis, with the catch {sharing(first.option)}"
    return Explorer(
        opening(first),
        chart,
        first.highest_by_area,
        condition if first.by_hypothesis else "",
        list(zip(CLASSES, CLASSES[1:], SHADES, strict=False)),
        data,
        [note for note in (left_out, public.trouble) if note],
    )


def _data(headlines: list[Answer], public: AtHand) -> tuple[str, str]:
    """As much as fits, and what was left out."""
    for with_futures, every in ((True, 1), *((False, every) for every in THINNED)):
        each = [
            model_json(headline, every) | paths_json(headline, public.counts, with_futures)
            for headline in headlines
        ]
        whole = {"models": each, "classes": CLASSES[1:-1], "credit": public.counts_credit}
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

    own = (files("kpfm_jax.report") / "templates" / name for name in ("charts.js", "explorer.js"))
    library = vl_convert.javascript_bundle("window.vegaEmbed = vegaEmbed;")
    texts = [library, *(x.read_text("utf-8") for x in own)]
    return {base64.b64encode(hashlib.sha256(x.encode()).digest()).decode(): x for x in texts}
