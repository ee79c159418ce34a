"""The models that a reader can choose among, from the one that gives the answer."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from kpfm_jax.files.results.opening import Results
from kpfm_jax.models.places import PRESENT, STOCK_COLUMNS
from kpfm_jax.report import plain_names
from kpfm_jax.report.caveats import FEW_TRIALS, flagged, outside_notes, sampled_name
from kpfm_jax.report.headline import headline_option
from kpfm_jax.report.risks import Basis, CatchLevel, Risks, has_risks
from kpfm_jax.report.tables import optional
from kpfm_jax.report.words import counted


@dataclass(frozen=True, eq=False)
class Model:
    """A scenario, an average or a posterior, with the risks that it is among."""

    basis: Basis
    risks: Risks

    @property
    def is_present(self) -> bool:
        """Whether it starts from a state-space fit."""
        return sampled_name(self.basis.name) == PRESENT

    @property
    def title(self) -> str:
        """Its plain name, with any flaw."""
        basis = self.basis
        title = plain_names.model_title(basis.name, basis.is_posterior, basis.members)
        return flagged(title, basis.flaw)

    @property
    def cautions(self) -> list[str]:
        """The reasons to doubt all its numbers."""
        of_some = outside_notes(self.risks.tonnage)
        found = [note.text for note in self.risks.notes([self.basis]) if note not in of_some]
        trials = self.risks.catches(self.basis, self.risks.key_levels[0])["trials"].min()
        if trials < FEW_TRIALS:
            found.append(f"This is a rough look, from {counted(int(trials), 'trial')}.")
        return found

    def cautions_of(self, option: str) -> list[str]:
        """Those of one option alone."""
        tonnage = self.risks.tonnage
        own = None if tonnage is None else tonnage[tonnage["option"] == option]
        return [note.text for note in outside_notes(own)]

    @cached_property
    def stocks(self) -> pd.MultiIndex:
        """The group, SSMU and species of each."""
        health = self.basis.rows[self.basis.rows["metric"] == "health"]
        return pd.MultiIndex.from_frame(health[STOCK_COLUMNS].drop_duplicates())

    def stock_words(self, group: str, area: int, species: str) -> str:
        """What a sentence calls a stock."""
        return plain_names.stock_at(group, species, self.risks.area_name(area))

    def health(self, option: str, level: CatchLevel) -> pd.DataFrame:
        """Each stock's chance of depletion, from the highest."""
        rows = self.basis.at(level)
        rows = rows[(rows["option"] == option) & (rows["metric"] == "health")]
        return rows.sort_values("risk", ascending=False, kind="stable")

    @cached_property
    def headline(self) -> tuple[str, CatchLevel] | None:
        """The limit nearest the trigger level, fished as it has been or else at its riskiest."""
        for level in self.risks.key_levels:
            rows = self.basis.at(level)
            worst = rows[rows["metric"] == "health"].groupby("option")["risk"].max()
            if len(worst):
                return headline_option(worst), level
        return None


def models_of(results: Results) -> list[Model]:
    """Today's, if there is one, and then the others."""
    sources = [results]
    if optional(results, "present_risk") is not None:
        # `run` keeps today's tables apart from the paper's.
        renamed = {
            name: results.tables.get(f"present_{name}", pd.DataFrame())
            for name in ("risk", "tonnage", "futures")
        }
        sources.insert(0, replace(results, tables=results.tables | renamed))
    models: dict[str, Model] = {}
    for risks in (Risks(source) for source in sources if has_risks(source)):
        for basis in (*risks.points, *risks.scenarios, *risks.bases):
            models.setdefault(basis.name, Model(basis, risks))
    found = [model for model in models.values() if model.headline]
    return sorted(found, key=lambda model: not model.is_present)
