"""The report: one page with a section for each analysis in a folder, and its figures as files."""

import gc
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from kpfm_jax.core.arguments import checked
from kpfm_jax.core.progress import tracked
from kpfm_jax.core.runtime import in_threads
from kpfm_jax.core.staging import staged
from kpfm_jax.files.results.opening import Results, open_results
from kpfm_jax.files.results.saving import Result
from kpfm_jax.report import images
from kpfm_jax.report.blocks import Block, Note, Picture, Section
from kpfm_jax.report.caveats import edited_table_notes
from kpfm_jax.report.explorer.assembly import explorer_of
from kpfm_jax.report.explorer.public_data import data_folder_near, public_data
from kpfm_jax.report.markup import page_html
from kpfm_jax.report.risks import risks_in
from kpfm_jax.report.sections import (
    advice,
    answer,
    choices,
    comparison,
    diagnostics,
    fits,
    krill_surveys,
    maps,
    measures,
    monitoring,
    past,
    posterior,
    records,
    revised_approach,
    risk,
    sensitivity,
    smom,
    today,
    trajectories,
)

PAGE, FIGURES = "report.html", "figures"
MOST_BYTES = 5_900_000


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Figures are many small objects that all stay alive, so looking for garbage is time lost."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@checked
def write_report(folder: Path | str, *, map: Path | str | None = None) -> Path:
    """Write report.html and figures/ from the results saved in `folder`. Returns the page's path.

    `map` is a GeoJSON file with the SSMUs' outlines. The default is those that `kpfm data` fetched
    into or beside the folder, or else markers.
    """
    return _write(open_results(folder), Path(folder), Path(folder), map)


def write_unfinished_report(part: Result, folder: Path, place: Path) -> Path:
    """Write into `place` a page of a part of the results that `folder` is still waiting for."""
    return _write(open_results(part), folder, place, is_finished=False)


@_collector_paused()
def _write(
    results: Results,
    folder: Path,
    place: Path,
    map: Path | str | None = None,
    is_finished: bool = True,
) -> Path:
    """An unfinished page has no figures for papers, which take most of the time to draw."""
    if is_finished:
        sections = sections_of(results, map, _data_to_map(results, folder))
    else:
        notes = records.warnings_section, records.limits_section, records.terms_section
        sections = [section for each in notes if (section := each(results))]
    explorer = explorer_of(results, folder, map)
    if explorer is None:  # The first section is then the first screen.
        blocks = [*edited_table_notes(results), *sections[0].blocks]
        sections[0] = replace(sections[0], blocks=blocks)
    sections = with_each_note_once(sections, explorer.opening.cautions if explorer else [])
    stems: dict[Picture, str] = {}
    for section in sections:
        for block in section.blocks:
            if isinstance(block, Picture):
                stems[block] = images.file_stem(block.name, stems.values())
    drawn = in_threads(images.render, [picture.figure for picture in stems])
    rendered = dict(zip(stems.values(), tracked(drawn, "Drawing", len(stems)), strict=True))
    html = partial(page_html, folder.resolve().name, is_finished, explorer, sections, stems)
    room = MOST_BYTES - len(html(dict.fromkeys(rendered, "")).encode(errors="replace"))
    text = html(images.embedded({stem: each.png for stem, each in rendered.items()}, room))

    files = {
        f"{FIGURES}/{stem}.{kind}": content
        for stem, each in rendered.items()
        for kind, content in each._asdict().items()
    }
    with staged(place) as staging:
        (staging.path / FIGURES).mkdir()
        for name, content in (files | {PAGE: text.encode(errors="replace")}).items():
            (staging.path / name).write_bytes(content)
        staging.commit([*_earlier_figures(place), *files], PAGE)
    return place / PAGE


def sections_of(
    results: Results, map: Path | str | None = None, data: Path | None = None
) -> list[Section]:
    """The page's sections, with what a decision needs first and how it was reached after."""
    # The map comes first here, so that a mistake in its file shows at once.
    the_map = maps.section(results, map, data)
    sections = [
        choices.section(results, data),
        today.section(results),
        revised_approach.plans_section(results),
        the_map,
        past.section(results),
        answer.section(results),
        records.warnings_section(results),
        advice.section(results),
        monitoring.section(results),
        revised_approach.harvest_rate_section(results),
        revised_approach.overlap_section(results),
        comparison.section(results),
        risk.section(results),
        measures.section(results),
        trajectories.section(results),
        fits.section(results),
        posterior.section(results),
        krill_surveys.section(results),
        diagnostics.section(results),
        sensitivity.section(results),
        smom.section(results),
        records.limits_section(results),
        records.methods_section(results),
        records.terms_section(results),
        records.provenance_section(results),
    ]
    return [section for section in sections if section is not None]


def _data_to_map(results: Results, folder: Path) -> Path | None:
    """The folder of `kpfm data`, if there are risks to draw on its outlines and it is whole."""
    if not (each := risks_in(results)):
        return None
    ssmus = each[0].ssmus
    return data_folder_near(folder, ssmus) if public_data(folder, ssmus).outlines else None


def with_each_note_once(sections: list[Section], said: list[str]) -> list[Section]:
    """A caution stands beside the first number that it affects. Figures keep theirs in a title."""
    seen = set(said)

    def is_new(block: Block) -> bool:
        if not isinstance(block, Note):
            return True
        was_said = block.text in seen
        seen.add(block.text)
        return not was_said

    return [replace(one, blocks=list(filter(is_new, one.blocks))) for one in sections]


def _earlier_figures(folder: Path) -> set[str]:
    """The files that the last page lists as its own. Any others in figures/ are the user's."""
    if not (folder / PAGE).is_file():
        return set()
    text = (folder / PAGE).read_text(encoding="utf-8", errors="replace")
    stems = re.findall(r'<figure id="figure-([a-z0-9_-]+)">', text)
    return {f"{FIGURES}/{s}.{kind}" for s in stems for kind in images.Rendered._fields}
