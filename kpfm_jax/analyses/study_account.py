"""Which of a study's settings did not reach an analysis.

A setting counts as used only if the analysis was given its value, so no command has to say what
it passes over.
"""

import json
from collections.abc import Iterator, Mapping

from kpfm_jax.analyses.study import Study
from kpfm_jax.core.notices import Kind, Notice, listed
from kpfm_jax.core.settings import Settings
from kpfm_jax.files.results.manifest import described

# The lists of a study whose entries are used by name, and what each entry is.
_BY_NAME = {
    "plans": "plan",
    "hypotheses": "hypothesis",
    "futures": "future",
    "programmes": "programme",
}


def unused_settings(study: Study, in_force: Mapping[str, object]) -> list[str]:
    """A warning that names whatever the study states and the settings `in_force` do not hold."""
    used = set(_pairs(described(in_force, {})))
    if "scenario" in in_force:
        used |= set(_pairs(described({"scenarios": [in_force["scenario"]]}, {})))

    def unused(name: str, value: object) -> list[str]:
        if not isinstance(value, Settings):
            return [] if (name, json.dumps(described(value, {}))) in used else [name]
        stated = _in_order(value)
        inner = [found for pair in stated.items() for found in unused(*pair)]
        whole = inner and [each.strip("[]") for each in inner] == list(stated)
        return [f"[{name}]"] if whole else [f"{name}.{each.strip('[]')}" for each in inner]

    stated = _in_order(study)
    names = [
        found
        for name, value in stated.items()
        if name not in ("format_version", *_BY_NAME)
        for found in unused(name, value)
    ]
    for title, noun in _BY_NAME.items():
        names += [f"the {noun} {x.name!r}" for x in getattr(study, title) if unused("name", x.name)]
    if not names:
        return []
    text = (
        f"Of the study, {listed(names, 30)} {'are' if names[1:] else 'is'} not used here, being "
        "for another command or overridden."
    )
    return [Notice(text, Kind.INPUT)]


def _in_order(settings: Settings) -> dict[str, object]:
    return {name: value for name, value in settings if name in settings.model_fields_set}


def _pairs(value: object) -> Iterator[tuple[str, str]]:
    """Every name and value in some settings, however deeply nested."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield name, json.dumps(item)
            yield from _pairs(item)
    elif isinstance(value, list):
        for item in value:
            yield from _pairs(item)
