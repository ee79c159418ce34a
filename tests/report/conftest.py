"""Small made-up results whose right answers can be worked out by hand."""

from dataclasses import make_dataclass

import numpy as np
import pandas as pd
import pytest

from kpfm_jax.files.results.opening import Results, save_results
from kpfm_jax.files.results.saving import Result

STOCKS = (("seals", 1), ("penguins", 1), ("penguins", 2))
# The health risk of each of those stocks, by option and scale.
HEALTH = {
    ("catch", 0.11): (0.2, 0.3, 0.0),
    ("demand", 0.11): (0.0, 0.02, 0.01),
    ("catch", 1.0): (0.9, 0.8, 0.7),
    ("demand", 1.0): (0.1, 0.6, 0.2),
}
YEARS = np.arange(1990, 1996)


class MadeUp:
    """Builders of each analysis's tables, for three SSMUs of which the last has no stock."""

    health = HEALTH

    def areas(self, names=("North", "South", "Offshore")):
        places = {"longitude": [-60.0, -59.0, -50.0], "latitude": [-61.0, -63.0, -60.0]}
        table = pd.DataFrame({"scenario": "mine", "area": [1, 2, 3], "name": names, **places})
        return {"areas": table.assign(kind="coastal", subarea="48.1")}

    def risks(self, health=HEALTH, scenario="mine", trials=1000, unit="scale", **changes):
        """`changes` are `krill`, `uncaught` and `catch_t` by option, and a posterior's `spread`."""
        rows, cells = [], []
        for (option, level), each in health.items():
            cell = {"scenario": scenario, "option": option, "scale": np.nan} | {unit: level}
            own = [("productivity", "krill", None, changes.get("krill", {}).get(option, 0.02))]
            for metric, share in (("health", 1), ("resilience", 0.5)):
                own += [(metric, *s, share * r) for s, r in zip(STOCKS, each, strict=True)]
            own += [("services", "fishery", None, changes.get("uncaught", {}).get(option, 0.05))]
            columns = ("metric", "group", "area", "risk")
            rows += [cell | dict(zip(columns, row, strict=True)) for row in own]
            limit = level * (4e6 if unit == "scale" else 1)
            catch = changes.get("catch_t", {}).get(option, 0.95 * limit)
            cells.append(cell | {"limit_t": limit, "catch_t": catch, "trials": trials, "failed": 0})
        risk = pd.DataFrame(rows).astype({"area": "Int64"})
        risk["se"] = np.sqrt(risk["risk"] * (1 - risk["risk"]) / trials)
        if "spread" in changes:
            risk["low"] = (risk["risk"] - changes["spread"]).clip(0)
            risk["high"] = (risk["risk"] + changes["spread"]).clip(0, 1)
        return {"risk": risk, "tonnage": pd.DataFrame(cells)}

    def fits(self, scenario="mine", converged=True, miss=1.05):
        """Seals double each year from 100. The target is the model over `miss`."""
        labels = {"scenario": scenario, "group": "seals", "area": 1}
        ratio = 2.0 ** (YEARS - 1989)
        target = 800 / miss
        rows = {"year": [1992, 1993], "model": [800, 3.0], "target": [target, 6.0]}
        rows |= {"low": [target / 2, np.nan], "high": [target * 2, np.nan]}
        summary = {"scenario": [scenario], "objective": "b2", "value": 0.1, "converged": converged}
        summary |= {"starts": 4, "starts_agreeing": 3, "limits_binding": "speak.seals.1 (ceiling)"}
        misfit = {"source": ["mine.csv"], "typical_error": miss - 1, "poor": miss > 1.25}
        history = {"year": YEARS, "abundance": 100 * ratio, "ratio": ratio}
        return {
            "fit": pd.DataFrame(labels | rows | {"kind": ["ratio", "index"]}),
            "fitted_history": pd.DataFrame(labels | history),
            "fit_summary": pd.DataFrame(summary),
            "misfit": pd.DataFrame(labels | misfit),
        }

    def posterior(self, scenario="joint", method="nuts", passed=True, target=800.0):
        labels = {"scenario": scenario, "group": "seals", "area": 1}
        median = 100 * 2.0 ** (YEARS - 1989)
        checks = {"scenario": [scenario], "method": method, "chains": 4, "draws": 500}
        summary = {"scenario": scenario, "name": ["mu", "rpeak.seals.1"], "low": [0.1, 40]}
        summary |= {"median": [0.2, 50], "high": [0.3, 60]}
        summary |= {"prior_low": [0.05, 1], "prior_high": [0.95, 900]}
        fit = {"year": [1992, 1993], "kind": ["ratio", "index"], "target": [target, 6.0]}
        fit |= {"predicted_low": [400, 1], "predicted_median": [800, 3], "predicted_high": [990, 9]}
        history = {"year": YEARS, "low": median / 2, "median": median, "high": median * 2}
        return {
            "posterior_checks": pd.DataFrame(checks | {"passed": passed}),
            "posterior_summary": pd.DataFrame(summary),
            "posterior_fit": pd.DataFrame(labels | fit),
            "posterior_history": pd.DataFrame(labels | history | {"start": 100.0}),
        }

    def run(self, loss=0.0):
        """Two seasons a year. Penguins in SSMU 2 lose the share `loss` each year."""
        steps = pd.DataFrame({"step": np.arange(1, 13), "year": YEARS.repeat(2)})
        stocks = pd.DataFrame([("krill", 1), ("krill", 2), *STOCKS], columns=["group", "area"])
        table = steps.merge(stocks, how="cross")
        falling = (table["group"] == "penguins") & (table["area"] == 2)
        abundance = 1000 * (1 - loss * falling) ** (table["year"] - 1990) * (2 - table["step"] % 2)
        catch = steps.merge(pd.DataFrame({"area": [1, 2]}), how="cross")
        return {
            "trajectory": table.assign(abundance=abundance, abundance_low=abundance / 2).assign(
                abundance_high=abundance * 2
            ),
            "catch": catch.assign(allocated_t=1000.0, caught_t=500.0 * catch["area"]),
        }

    def projections(self, scenario="mine", option="catch"):
        cases = [
            self.run(loss)["trajectory"].assign(scenario=scenario, option=name, scale=scale)
            for name, scale, loss in (("unfished", 0.0, 0.0), (option, 1.0, 0.5))
        ]
        return {"projections": pd.concat(cases, ignore_index=True)}

    def results(self, *parts, warnings=(), manifests=()):
        """The parts as one set of results. Tables of the same name are stacked."""
        parts = parts if any("areas" in part for part in parts) else (*parts, self.areas())
        tables = {
            name: pd.concat([part[name] for part in parts if name in part], ignore_index=True)
            for name in {name: None for part in parts for name in part}
        }
        return Results(tables, list(warnings), list(manifests))

    def folder(self, path, *parts, warnings=()):
        tables = self.results(*parts).tables
        result = make_dataclass("MadeUp", tables, bases=(Result,), frozen=True)(
            **tables, warnings=list(warnings)
        )
        save_results(result, path, force=True)
        return path


@pytest.fixture(scope="session")
def made_up():
    return MadeUp()
