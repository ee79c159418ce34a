"""A state-space fit as tables."""

from contextlib import nullcontext

import numpy as np
import pandas as pd

from kpfm_jax.analyses.update.evidence import Evidence
from kpfm_jax.core.notices import Kind, Notice, listed, notify, told_last
from kpfm_jax.inference.optimise.fit_tables import observation_table
from kpfm_jax.inference.sample.posterior_tables import quantiles
from kpfm_jax.inference.state_space.density import Density
from kpfm_jax.inference.state_space.fit import StateSpaceProblem
from kpfm_jax.inference.state_space.histories import DrawnHistory
from kpfm_jax.inference.state_space.mode import ESTIMATED_OF_COLONIES
from kpfm_jax.inference.state_space.prediction import LikeTheObserved

SHORT_BEYOND = 0.05  # of a year's recorded catch


def fit_table(
    name: str, problem: StateSpaceProblem, histories: DrawnHistory, fitted: LikeTheObserved
) -> pd.DataFrame:
    """Each observation beside the median and 90% interval of new observations like it."""
    with np.errstate(divide="ignore"):
        log_start = np.log(np.median(histories.start, axis=(0, 1)))
    table, factor = observation_table(name, problem.rows, log_start)
    table.insert(3, "species", problem.rows["species"])
    return table.join(fitted.intervals.add_prefix("predicted_").mul(factor, axis=0))


def history_table(name: str, paths: pd.DataFrame, histories: DrawnHistory) -> pd.DataFrame:
    """The stocks' paths, with the columns that `sample` gives them."""
    start = np.median(histories.start, axis=(0, 1))
    table = paths.drop(columns="has_counts")
    return table.assign(scenario=name, start=np.resize(start, len(table)))


def usage_table(evidence: Evidence, left_out: pd.DataFrame) -> pd.DataFrame:
    """The account of every row, with those that have no place among the species."""
    more = left_out.groupby(["source", "reason"]).size().reset_index(name="rows")
    for row in more[more["source"] != "benchmarks"].itertuples():
        with told_last() if row.source in evidence.public_sources else nullcontext():
            notify(f"{row.source}: {row.rows} of its rows are not used: {row.reason}.")
    usage = evidence.usage
    lost = usage["source"].map(more.groupby("source")["rows"].sum()).fillna(0).astype(int)
    usage = usage.assign(rows=usage["rows"] - lost * (usage["reason"] == "used"))
    return pd.concat([usage, more], ignore_index=True).assign(scenario=evidence.name)


def catch_table(evidence: Evidence, histories: DrawnHistory) -> pd.DataFrame:
    """Each year's catch, how well it is known, and how much of it the fit takes."""
    scenario, statuses = evidence.scenario, evidence.catch_statuses
    recorded_t = np.zeros(scenario.n_years)
    if scenario.recorded_catch_t is not None:
        recorded_t = scenario.recorded_catch_t.reshape(scenario.n_years, -1).sum(axis=1)
    years = range(scenario.first_year, scenario.last_year + 1)
    table = pd.DataFrame({"year": years, "recorded_t": recorded_t})
    known = evidence.given_catches | statuses
    table["status"] = [known.get(year, "none") for year in years]
    table = table.assign(**quantiles(np.concatenate(histories.caught_t), "caught_t_"))
    table["split"] = np.where(table["year"].isin(statuses), "unknown", table["status"])
    if len(short := table["year"][table["caught_t_median"] < (1 - SHORT_BEYOND) * recorded_t]):
        text = (
            f"The fit cannot take all the recorded catch of {listed(short)}. Check that the "
            "catches are in tonnes; see posterior_catches.csv."
        )
        notify(Notice(text, Kind.HISTORY, evidence.name))
    if statuses:
        assumed = [year for year, status in statuses.items() if status == "assumed"]
        text = (
            f"From {min(statuses)}, {len(statuses)} years' catches are totals whose split "
            "among SSMUs and seasons is unknown. They are spread as in 2011-2015, or from 2020 as "
            "in 2020-2024."
        )
        text += f" The totals of {listed(assumed, 12)} are assumed." if assumed else ""
        with told_last():
            notify(Notice(text, Kind.HISTORY, evidence.name))
    return table


def shared_names(density: Density) -> list[str]:
    """The rows of a summary that are of no one stock or SSMU."""
    return [*(unknown.name for unknown in density.unknowns), "krill_t"]


def shared_table(summary: pd.DataFrame, density: Density, prior: str) -> pd.DataFrame:
    """The medians and intervals of the shared unknowns, under this prior of mu."""
    shared = summary[summary["name"].isin(shared_names(density))]
    columns = ["name", "low", "median", "high", "prior_low", "prior_high"]
    return shared[columns].assign(mu_prior=prior)


def sd_rows(problem: StateSpaceProblem) -> list[tuple[str, float, bool]]:
    """The name and value of each sd, and whether it was estimated."""
    space = problem.density.space
    sds = {
        f"colony {name}": (name, getattr(problem.colony_sds, name))
        for name in ESTIMATED_OF_COLONIES
    }
    for kind, sd in zip(
        space.sharing.kinds, np.ravel(space.process_sds.shared_growth_sd), strict=True
    ):
        sds[f"shared_growth_sd of {kind}"] = "shared_growth_sd", sd
    for name in ("own_growth_sd", "recruitment_sd", "boundary_sd"):
        sds[name] = name, getattr(space.process_sds, name)
    return [(label, float(sd), name not in problem.held_sds) for label, (name, sd) in sds.items()]
