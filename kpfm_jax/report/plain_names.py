"""What a reader who knows none of our code words calls things."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from kpfm_jax.files.results.opening import Results
from kpfm_jax.management.settings import ALL_IN_48_1, PlanSettings, plan_named
from kpfm_jax.models.places import ALL_SCENARIOS, BUNDLED_FITS, FLEET, PRESENT, stock_words
from kpfm_jax.report.tables import record_behind, within
from kpfm_jax.report.words import capitalised, quoted, short


class PosteriorName(NamedTuple):
    """What a posterior with a name of its own is called."""

    in_a_sentence: str
    in_a_list: str


POSTERIORS = {
    **{
        name: PosteriorName(f"the fit under {name}", f"Present day, under the hypothesis {name}")
        for name in BUNDLED_FITS.values()
    },
    PRESENT: PosteriorName("the present-day fit", "Present day, fitted to counts and surveys"),
    "joint": PosteriorName("the joint posterior", "The paper's scenarios as one posterior"),
}
OPTIONS = {
    FLEET: "shared as it was in 2020-2024",
    ALL_IN_48_1: "all taken in Subarea 48.1, whose cap has lapsed",
    "recent": "shared as it was in 2011-2015",
    "catch": "shared as the past catch was",
    "demand": "shared by predators' demand for krill",
    "stock": "shared by krill biomass",
    "stock-minus-demand": "shared by the krill that predators leave",
    "current": "shared as in the past, with the lapsed cap on 48.1",
    "overlap": "shared by CCAMLR's overlap analysis",
    "limits-2022": "shared as advised in 2022, and by area within units",
    "limits-2022-as-fished": "shared as advised in 2022, and as fished within units",
}
SCENARIOS = {
    "ms": "krill move, and breeding is stable",
    "ml": "krill move, and breeding follows food",
    "ns": "krill stay, and breeding is stable",
    "nl": "krill stay, and breeding follows food",
}
SSMUS = {
    "APPA": "Antarctic Peninsula offshore",
    "APW": "Antarctic Peninsula West",
    "APDPW": "Drake Passage West",
    "APDPE": "Drake Passage East",
    "APBSW": "Bransfield Strait West",
    "APBSE": "Bransfield Strait East",
    "APEI": "Elephant Island",
    "APE": "Antarctic Peninsula East",
    "SOPA": "South Orkney offshore",
    "SOW": "South Orkney West",
    "SONE": "South Orkney North East",
    "SOSE": "South Orkney South East",
    "SGPA": "South Georgia offshore",
    "SGW": "South Georgia West",
    "SGE": "South Georgia East",
}


def option_meanings(results: Results, table: str) -> dict[str, str]:
    """The `OPTIONS`, less any whose name this table's analysis gave to a different plan."""
    meanings = dict(OPTIONS)
    for plan in within(record_behind(results, table)["settings"]):
        if "strategy" in plan and (name := plan.get("name")) in meanings:
            usual = PlanSettings.model_validate(plan_named(name)).model_dump(mode="json")
            if any(plan[setting] != usual[setting] for setting in plan.keys() & usual.keys()):
                del meanings[name]
    return meanings


def sharing(option: str, meanings: Mapping[str, str]) -> str:
    """How a sentence says that a catch is taken under this option or plan."""
    return meanings.get(option, f"under the plan {quoted(option)}")


def movement_condition(mu: float) -> str:
    """How a sentence says that krill movement was held at this value."""
    return f"if krill moved at {mu:.0%} of the currents' rate" if mu else "if krill did not move"


def sampled_name(label: str) -> str:
    """The scenario behind a posterior's label in risk.csv, whose ending says how it was drawn."""
    return re.sub(r"_(posterior|laplace|quick)$", "", label)


def posterior_words(label: str) -> str:
    """What a sentence calls a posterior."""
    name = sampled_name(label)
    if name in POSTERIORS:
        return POSTERIORS[name].in_a_sentence
    return f"the posterior of {short(name)}"


def model_title(label: str, is_posterior: bool, members: tuple[str, ...]) -> str:
    """What a list calls a name in the `scenario` column of the risks."""
    if label == ALL_SCENARIOS:
        whose = "the paper's" if members and set(members) == set(SCENARIOS) else len(members)
        return f"Average of {whose or 'the'} scenarios"
    name = sampled_name(label) if is_posterior else label
    if name in POSTERIORS:
        return POSTERIORS[name].in_a_list
    title = f"scenario {name}, posterior" if is_posterior else f"scenario {name}"
    return f"The paper's {title}: {SCENARIOS[name]}" if name in SCENARIOS else capitalised(title)


def place(ssmu: str) -> str:
    """Such as "Elephant Island (APEI)"."""
    return f"{SSMUS[ssmu]} ({ssmu})" if ssmu in SSMUS else ssmu


def stock_at(group: str, species: object, ssmu: str) -> str:
    """Such as "gentoo penguins at Elephant Island (APEI)"."""
    return f"{stock_words(group, species)} at {place(ssmu)}"


def area_names(areas: pd.DataFrame | None) -> Callable[[Any], str]:
    """A function from an SSMU's number to its name in the `areas` table, or else to "SSMU 7"."""
    names = {}
    if areas is not None:
        named = areas.dropna(subset="name").drop_duplicates("area")
        names = dict(zip(named["area"].astype(int), named["name"].astype(str), strict=True))

    def name(area: Any) -> str:
        if pd.isna(area):
            return "all SSMUs"
        found = names.get(int(area), "")
        return found if found and not found.isdigit() else f"SSMU {found or int(area)}"

    return name


def stock_names(areas: pd.DataFrame | None) -> Callable[..., str]:
    """A function from a group, an SSMU's number and any species to, say, "Penguins, APW"."""
    area_name = area_names(areas)

    def name(group: str, area: Any, species: object = "") -> str:
        return capitalised(stock_words(group, species)) + (
            "" if pd.isna(area) else f", {short(area_name(area))}"
        )

    return name
