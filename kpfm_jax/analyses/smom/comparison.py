"""KPFM and SMOM on the same catches: the same tonnes from each SSMU, judged by the same risks."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.risk.run import assess_risk
from kpfm_jax.analyses.smom import agreement, tables
from kpfm_jax.analyses.smom.loading import projected_from
from kpfm_jax.analyses.smom.options import allocation_t
from kpfm_jax.analyses.smom.reference_set import run_numbers
from kpfm_jax.analyses.smom.settings import SmomCompareSettings
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.settings import refuse_idle
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.scenarios.as_model import with_estimates
from kpfm_jax.files.scenarios.sources import ScenarioSources
from kpfm_jax.files.tabular.cells import key
from kpfm_jax.management.plans import Plan
from kpfm_jax.models.kpfm.model import Kpfm
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.models.smom.model import Smom


@dataclass(frozen=True, eq=False)
class Comparison(Result):
    """What `compare_models` returns. Each table is saved as a CSV file of the same name."""

    comparison_risk: pd.DataFrame
    comparison_ranking: pd.DataFrame
    comparison_pairs: pd.DataFrame
    comparison_catches: pd.DataFrame
    areas: pd.DataFrame


@analysis
def compare_models(
    scenarios: ScenarioSources = None,
    *,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    settings: SmomCompareSettings,
) -> Comparison:
    """Risks and rankings under both models, for each scenario; by default the four bundled ones."""
    loaded = with_estimates(scenarios, settings.parameters)
    if settings.fitted is None and settings.inputs is None:
        refuse_idle(settings, ("first_year",), "when both models start where the history ends")

    # Every input is read before anything is projected, so that a mistake shows at once.
    smoms = projected_from(loaded if settings.inputs is None else [None], settings)
    smoms *= len(loaded) // len(smoms)
    for scenario, smom in zip(loaded, smoms, strict=True):
        _refuse_unlike(scenario, smom)
    planned = [
        {name: allocation_t(name, smom, settings, 1.0) for name in settings.chosen_options}
        for smom in smoms
    ]

    def risks_of(model: OperatingModel, shares: dict[str, np.ndarray], trials: int) -> pd.DataFrame:
        """A table of tonnes is followed exactly: no survey error enters."""
        areas = np.arange(model.layout.n_ssmus) + 1
        assessed = assess_risk(
            model,
            options=[
                Plan(name, "tonnes", table=pd.DataFrame({"area": areas, "tonnes": own}))
                for name, own in shares.items()
            ],
            tonnes=settings.tonnes,
            trials=trials,
            fishing_years=settings.years,
            recovery_years=settings.recovery_years,
            measures=False,
            seed=seed,
            checkpoints=checkpoints,
        )
        warnings.extend(assessed.warnings)
        title, risk = model.title.lower(), assessed.risk[assessed.risk["scenario"] == model.name]
        risk = risk[["option", "tonnes", "metric", "group", "area", "risk", "se"]]
        return risk.rename(columns={"risk": title, "se": f"{title}_se"})

    risks, warnings = [], list[str]()
    for scenario, smom, shares in zip(loaded, smoms, planned, strict=True):
        # Members weigh equally only in whole rounds of trials.
        rounds = -(-settings.trials // len(run_numbers(smom, 1)))
        kpfm = risks_of(Kpfm(scenario), shares, settings.trials)
        both = kpfm.merge(risks_of(smom, shares, len(run_numbers(smom, rounds))))
        risks.append(both.assign(scenario=scenario.name))
        if settings.inputs is not None or smom.estimated:
            warnings.append(
                f"SMOM starts from a state of its own in {smom.layout.last_year + 1}, and KPFM "
                f"from its history's in {scenario.last_year + 1}, so their risks differ by their "
                "starting points as well as by their structure."
            )
    depletion = pd.concat([tables.depletion_table(smom, smom.size) for smom in smoms])
    catches = [
        (scenario.name, name, tonnes, area, tonnes * share)
        for scenario, shares in zip(loaded, planned, strict=True)
        for name, own in shares.items()
        for tonnes in settings.tonnes
        for area, share in enumerate(own, start=1)
    ]
    risk = agreement.risk_table(pd.concat(risks, ignore_index=True), settings.material_gap)
    ranking = agreement.ranking_table(risk)
    return Comparison(
        risk,
        ranking,
        agreement.pair_table(ranking),
        pd.DataFrame(catches, columns=["scenario", "option", "tonnes", "area", "catch_t"]),
        pd.concat([scenario.area_table() for scenario in loaded], ignore_index=True),
        warnings=[*warnings, *tables.start_warnings(smoms, depletion)],
    )


def _refuse_unlike(scenario: Scenario, smom: Smom) -> None:
    pairs = enumerate(zip(smom.layout.areas, scenario.areas, strict=False), start=1)
    same = all(key(ours.name) in (key(theirs.name), f"ssmu{n}") for n, (ours, theirs) in pairs)
    if smom.layout.n_ssmus != scenario.n_ssmus or not same:
        raise InputError(
            f"The table of `inputs` and scenario {scenario.name} have different SSMUs, so the "
            "models cannot take the same catches. Give both the same SSMUs, in the same order."
        )
    if not {*smom.layout.homes} & {*scenario.homes}:
        raise InputError(f"SMOM's inputs and scenario {scenario.name} have no stock in common.")
