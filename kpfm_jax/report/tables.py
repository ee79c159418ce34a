"""Saved tables, checked for what the report needs."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.files.results.opening import Results, ResultsSources, open_results
from kpfm_jax.models.places import SEVERAL_SSMUS
from kpfm_jax.trials.settings import DEPLETED_BELOW

TODAY = "present_"  # `run` starts the names of today's tables so, to tell them from the paper's
_STOCK_YEAR = "scenario group area year"
_PREDICTED = "predicted_low predicted_median predicted_high"
# For each table: the command that writes it, and the columns that the report reads.
_NEEDED = {
    "risk": ("risk", "scenario option scale metric group area risk se"),
    "tonnage": ("risk", "scenario option scale limit_t catch_t trials failed"),
    "measures": ("risk", "scenario option scale level region mean_catch_t"),
    "areas": ("risk", "area name longitude latitude"),
    "trajectory": ("simulate", "step year group area abundance"),
    "catch": ("simulate", "step year area allocated_t caught_t"),
    "projections": ("run", f"{_STOCK_YEAR} step option scale abundance"),
    "futures": ("risk --futures", f"{_STOCK_YEAR} option scale low median high"),
    "fit": ("condition", f"{_STOCK_YEAR} target model low high kind"),
    "fitted_history": ("condition", f"{_STOCK_YEAR} abundance ratio"),
    "fit_summary": ("condition", "scenario objective value converged starts starts_agreeing"),
    "misfit": ("condition", "scenario source group area typical_error poor"),
    "parameters": ("condition", "scenario group area"),
    "posterior_checks": ("sample", "scenario method chains draws passed"),
    "posterior_summary": ("sample", "scenario name low median high prior_low prior_high"),
    "posterior_fit": ("sample", f"{_STOCK_YEAR} target kind {_PREDICTED}"),
    "posterior_history": ("sample", f"{_STOCK_YEAR} low median high start"),
    "present_risk": ("run", "scenario option scale metric group area risk se"),
    "present_tonnage": ("run", "scenario option scale limit_t catch_t trials failed"),
    "present_futures": ("run", f"{_STOCK_YEAR} option scale low median high"),
    "risk_by_movement": ("risk present", "scenario option scale metric risk mu_prior mu_median"),
    "risk_by_hypothesis": ("risk present", "scenario option scale metric risk hypothesis"),
    "hypotheses": ("risk present", "hypothesis scenario assumes"),
    "risk_by_depletion": ("risk present", "scenario option scale metric risk local_depletion"),
    "effects": ("risk", "scenario option scale group area median low high"),
    "present_effects": ("run", "scenario option scale group area median low high"),
    "subarea_effects": ("risk", "scenario option scale group subarea median"),
    "differences": ("risk", "scenario option other_option equal_catch group area subarea median"),
    "outcomes": ("risk", "scenario option scale metric risk effect_median hypothesis future"),
    "choices": ("risk --measures", "option scale most_catch_t verdict safe_below highest_risk"),
    "thresholds": ("risk", "scenario option scale threshold area chance_fired"),
    "closures": ("risk", "option closure area sea_share ever_closed_share seasons named_areas"),
    "closed_feeding": ("risk", "option closure closed_area group area feeding_share"),
    "closure_outlines": ("risk", "option closure ring longitude latitude"),
    "detection": ("monitor", "programme years power false_alarms power_se best_power hypothesis"),
    "information": ("monitor", "measurement share_of_variance se kind group area species stock"),
    "effect_variance": ("monitor", "group area species stock mean_effect ignorance_sd chance_sd"),
    "halving": ("risk present", "scenario option scale group area fished unfished"),
    "present_history": ("update", f"{_STOCK_YEAR} species has_counts low median high"),
    "present_krill": ("update", "year catch low median high"),
    "present_change": ("update", "group area species has_counts cause low high mean"),
    "present_shared": ("update", "name low median high prior_low prior_high mu_prior"),
    "harvest_rate": ("harvest-rate", "rule gamma se limit binds"),
    "curves": ("harvest-rate", "gamma depletion escapement depletion_se escapement_se"),
    "overlap": ("overlap", "unit period index alpha"),
    "regional_overlap": ("overlap", "shares index"),
    "plans": ("risk --measures", "scenario option limit_t catch_t overlap_index stocks_depleted"),
    "frontier": ("advise", "strategy max_health_risk catch_t health_risk within_limits"),
    "skill": ("update --hindcast YEARS", "cut group species counts mase coverage"),
    "skill_by_stock": ("update --hindcast YEARS", "hypothesis group area species mase coverage"),
    "skill_comparison": ("update --hindcast YEARS", "forecast cut counts mase coverage log_score"),
}


def optional(results: Results, name: str) -> pd.DataFrame | None:
    """The table, or None if the results have no such rows."""
    table = results.table(name)
    if table is None or table.empty:
        return None
    command, columns = _NEEDED[name]
    for column in columns.split():
        if column not in table:
            raise InputError(f"{name}.csv has no column {column!r}. Run `kpfm {command}` again.")
    return table


def required(results: ResultsSources, name: str, command: str = "") -> pd.DataFrame:
    """The table, which a figure cannot do without, and which `command` writes."""
    results = open_results(results)
    table = optional(results, name) if name in _NEEDED else results.table(name)
    if table is None:
        command = command or _NEEDED[name][0]
        raise InputError(f"These results have no {name}.csv. `kpfm {command}` writes it.")
    return table


def rows_with(table: pd.DataFrame, column: str, wanted: object) -> pd.DataFrame:
    """The rows that have this in a column. There must be some."""
    if wanted not in list(table[column].unique()):
        raise unknown(column, wanted, table[column].dropna().unique())
    return table[table[column] == wanted]


def of_scenario(table: pd.DataFrame, scenario: str | None) -> tuple[str, pd.DataFrame]:
    """A scenario's name and its rows: by default the table's first."""
    name = table["scenario"].iloc[0] if scenario is None else scenario
    return name, rows_with(table, "scenario", name)


def record_behind(results: Results, name: str) -> dict[str, Any]:
    """The manifest of the analysis that wrote this table. Results in memory have a blank one."""
    blank: dict[str, Any] = {"settings": {}, "inputs": {}, "tables": {}, "warnings": []}
    return next((record for record in results.manifests if name in record["tables"]), blank)


def recorded_setting(results: Results, name: str, setting: str) -> Any:
    """A setting of the analysis that wrote this table, or None if it was not recorded."""
    tables = within(record_behind(results, name)["settings"])
    return next((table[setting] for table in tables if setting in table), None)


def depleted_below(results: Results, name: str) -> str:
    """The threshold of depletion of the analysis that wrote this table, such as "75%"."""
    return f"{100 * (recorded_setting(results, name, 'depleted_below') or DEPLETED_BELOW):g}%"


def within(settings: Any) -> Iterator[dict[str, Any]]:
    """Every table of settings in these, however deeply it lies."""
    if isinstance(settings, dict):
        yield settings
        settings = list(settings.values())
    if isinstance(settings, list):
        for item in settings:
            yield from within(item)


def tracks_a_stock(fit: pd.DataFrame) -> pd.Series:
    """Which observations can be drawn beside one stock's abundance.

    Those of krill, of rates such as breeding success, or of several stocks together cannot.
    """
    series = fit.reindex(columns=["series"])["series"].astype(str)
    is_of_several = series.str.startswith(SEVERAL_SSMUS)
    return fit["kind"].isin(["index", "ratio", "abundance"]) & ~is_of_several
