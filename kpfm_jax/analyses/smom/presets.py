"""The values of the reconstruction, the user's changes to them, and the reference set.

Each is marked as printed in the paper [P], derived from it [D] or assumed [A]; docs/smom.md has
the reasons.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kpfm_jax.analyses.smom.settings import PredatorSettings, SmomModelSettings
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.smom_table import intake_column
from kpfm_jax.models.smom.inputs import SmomInputs
from kpfm_jax.models.smom.step import Form, SmomParameters

LIFE_HISTORIES: dict[str, dict[str, Any]] = {
    "penguins": {
        "survival": (0.85, 0.82, 0.88),  # [P], in the paper's order: middle, low, high
        "juvenile_survival": (0.5, 0.6),  # [P]
        "max_offspring": 0.91,  # [P]
        "breeding_age": 3,  # [D]
    },
    "seals": {
        "survival": (0.92, 0.85, 0.94),  # [P]
        "juvenile_survival": (0.6, 0.7),  # [P]
        "max_offspring": 0.88,  # [P]
        "breeding_age": 4,  # [A]
    },
}
FEMALE_SHARE = 0.5  # [D] for penguins, [A] for seals
SOUTH_GEORGIA = (13, 14, 15)


class Preset(NamedTuple):
    """One reading of how the paper initialises the model."""

    growth_rate: float
    krill_trend: float
    past_fishing: float | str
    gamma: float | str
    counts_males: bool  # whether consumption is scaled up by 1 / q
    trends: dict[str, float]


PRESETS = {
    # Calibrated to the right and the left block of the paper's Table 5.
    "table5_right": Preset(0.40, 0.0, 0.0, 1.0, False, {"penguins": 0.0, "seals": 0.056}),
    "table5_left": Preset(
        0.40, 0.0, "historical", "tabulated", True, {"penguins": -0.04, "seals": 0.056}
    ),
    # What the paper's text states, which gives neither block.
    "text": Preset(0.45, -0.04, "historical", "tabulated", True, {"penguins": -0.04, "seals": 0.1}),
}


def chosen_groups(settings: SmomModelSettings) -> tuple[str, ...]:
    """The predators asked for; by default the paper's two, and any others that have settings."""
    return settings.groups or tuple(dict.fromkeys([*LIFE_HISTORIES, *settings.predators]))


def reference_set(
    inputs: SmomInputs, settings: SmomModelSettings
) -> tuple[Form, list[SmomParameters]]:
    """Every combination of survival, juvenile survival and alpha, the last changing fastest.

    All predators take the same level of each, so the paper's levels give 12 members.
    """
    preset, n = PRESETS[settings.preset], len(inputs.areas)
    lives = {group: _life_history(group, inputs, settings) for group in inputs.groups}

    def by_area(name: str, word_means: np.ndarray | None = None) -> np.ndarray:
        value = getattr(settings, name) or getattr(preset, name)
        return np.array(word_means) if isinstance(value, str) else _by_area(value, n, name)

    def by_predator(name: str) -> np.ndarray:
        return np.array([[life[name]] for life in lives.values()], float)

    def by_stock(name: str) -> np.ndarray:
        return np.array([_by_area(v[name], n, f"predators.{g}.{name}") for g, v in lives.items()])

    shared: dict[str, Array] = {
        "krill": inputs.krill_kg,
        "predators": inputs.predators,
        "growth_rate": by_area("growth_rate"),
        "krill_trend": by_area("krill_trend"),
        "past_fishing": by_area("past_fishing", inputs.historical_catch_kg / inputs.krill_kg),
        "gamma": by_area("gamma", inputs.gamma),
        "movement": np.array(settings.movement),
        "max_intake": by_stock("max_intake_kg"),
        "trend": by_stock("trend"),
        "males_multiplier": by_predator("males_multiplier"),
        "max_offspring": by_predator("max_offspring"),
        "female_share": by_predator("female_share"),
    }
    members = [
        SmomParameters(**shared, survival=adult, juvenile_survival=young, alpha=np.array(alpha))
        for adult, young, alpha in itertools.product(
            _levels(lives, "survival"), _levels(lives, "juvenile_survival"), settings.alpha
        )
    ]
    if (settings.member or 1) > len(members):
        raise InputError(
            f"There is no member {settings.member}. The reference set has 1 to {len(members)}."
        )
    ages = tuple(life["breeding_age"] for life in lives.values())
    return Form(ages, settings.response_exponent), members


def _life_history(group: str, inputs: SmomInputs, settings: SmomModelSettings) -> dict[str, Any]:
    """The user's values, over those of the inputs, over the preset's."""
    preset = PRESETS[settings.preset]
    life = {
        "female_share": FEMALE_SHARE,
        "trend": preset.trends.get(group, 0.0),
        "max_intake_kg": inputs.max_intake_kg.get(group, _paper_intake(group, len(inputs.areas))),
        **LIFE_HISTORIES.get(group, {}),
        **settings.predators.get(group, PredatorSettings()).stated(),
    }
    life.setdefault("males_multiplier", 1 / life["female_share"] if preset.counts_males else 1.0)
    needed = [name for name in PredatorSettings.model_fields if name != "land_based"]
    if missing := [name for name in needed if life.get(name) is None]:
        column = f" The intake may be a column {intake_column(group)}." * (
            "max_intake_kg" in missing
        )
        raise InputError(
            f"The paper has no values for {group}. Give `predators.{group}` its "
            f"{', '.join(missing)}.{column}"
        )
    return life


def _paper_intake(group: str, n_ssmus: int) -> np.ndarray | None:
    """Lambda [P], kg a year, at the paper's 0.7 g a krill."""
    at_south_georgia = np.isin(np.arange(1, n_ssmus + 1), SOUTH_GEORGIA)
    intakes = {"penguins": np.where(at_south_georgia, 315, 301), "seals": np.full(n_ssmus, 1190)}
    return intakes.get(group)


def _by_area(values: Array | Sequence[float], n_ssmus: int, name: str) -> np.ndarray:
    if np.size(values) not in (1, n_ssmus):
        raise InputError(
            f"`{name}` has {np.size(values)} values. Give one, or one for each of {n_ssmus} SSMUs."
        )
    return np.full(n_ssmus, values, float)


def _levels(lives: dict[str, dict[str, Any]], name: str) -> np.ndarray:
    """A parameter's levels [level, predator, 1]. A single value serves at every level."""
    counts = {group: len(life[name]) for group, life in lives.items()}
    if len(set(counts.values()) - {1}) > 1:
        found = " and ".join(f"{count} for {group}" for group, count in counts.items())
        raise InputError(
            f"`{name}` has {found}. Predators take the same level in each member, so give them "
            "equally many values, or a single one."
        )
    levels = np.broadcast_arrays(*(np.array(life[name], float) for life in lives.values()))
    return np.stack(levels, axis=1)[..., None]
