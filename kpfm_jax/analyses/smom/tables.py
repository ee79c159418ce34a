"""The reference set's arrays as labelled tables. A predator that is absent has no rows."""

import numpy as np
import pandas as pd

from kpfm_jax.analyses.smom.statistics import PERCENTILES
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.engine.chunks import Arrays
from kpfm_jax.models.smom.inputs import SmomInputs
from kpfm_jax.models.smom.model import Smom
from kpfm_jax.models.smom.step import KG_PER_TONNE, breeding_success, half_saturation

PERCENTILE_COLUMNS = [f"p{level}" for level in PERCENTILES]


def population_table(
    inputs: SmomInputs, axis: str, labels: np.ndarray, **columns: np.ndarray
) -> pd.DataFrame:
    """Arrays [label, krill and then each predator, ssmu] as the columns of one long table."""
    present = np.vstack([inputs.krill_kg, inputs.predators]) > 0
    row, group, ssmu = np.nonzero(np.broadcast_to(present, (len(labels), *present.shape)))
    names = np.array(["krill", *inputs.groups])
    return pd.DataFrame(
        {axis: labels[row], "group": names[group], "area": ssmu + 1}
        | {name: values[row, group, ssmu] for name, values in columns.items()}
    )


def years_of(model: Smom, summary: Arrays) -> np.ndarray:
    """The years whose starts a summary holds."""
    return model.layout.last_year + 1 + np.arange(summary["bands"].shape[1])


def band_table(model: Smom, summary: Arrays) -> pd.DataFrame:
    """Percentiles of abundance in each year, and a few single runs."""
    columns = dict(zip(PERCENTILE_COLUMNS, summary["bands"], strict=True))
    columns |= {f"run_{number}": run for number, run in enumerate(summary["shown"], start=1)}
    return population_table(model.inputs, "year", years_of(model, summary), **columns)


def statistic_table(model: Smom, summary: Arrays) -> pd.DataFrame:
    """Percentiles of abundance over its start, half way and at the end; of mean catch; of AAV."""
    years = years_of(model, summary)
    columns = dict(zip(PERCENTILE_COLUMNS, summary["ratios"], strict=True))
    ratios = population_table(model.inputs, "year", years[[(len(years) - 1) // 2, -1]], **columns)
    fishery = [
        pd.DataFrame(summary[name].T, columns=PERCENTILE_COLUMNS).assign(
            statistic=name, group="fishery", area=np.arange(1, model.layout.n_ssmus + 1)
        )
        for name in ("mean_catch_kg", "aav")
    ]
    table = pd.concat([ratios.assign(statistic="ratio"), *fishery]).astype({"year": "Int64"})
    return table[["statistic", "group", "area", "year", *PERCENTILE_COLUMNS]]


def summary_row(model: Smom, summary: Arrays, runs: int) -> pd.DataFrame:
    """One line on an option. Collapse is counted over the SSMUs that have predators."""
    present = model.inputs.predators > 0
    inhabited = summary["collapsed"][present.any(axis=0)]
    final = summary["ratios"][PERCENTILES.index(50), -1, 1:]
    row = {
        "runs": runs,
        "target_t": summary["target_kg"].sum() / KG_PER_TONNE,
        "catch_t": summary["caught_kg"].sum() / KG_PER_TONNE,
        "krill_collapsed": inhabited.mean() if len(inhabited) else np.nan,
    }
    for group, ratios, own in zip(model.inputs.groups, final, present, strict=True):
        row[f"{group}_ratio"] = ratios[own].mean() if own.any() else np.nan
    return pd.DataFrame([row])


def depletion_table(model: Smom, members: int) -> pd.DataFrame:
    """The paper's Table 5 for the first `members`: each start as a share of its capacity."""

    def joined(krill: Array, predators: Array) -> np.ndarray:
        return np.concatenate([krill[:, None], predators], axis=1)[:members]

    given, starts, *_ = model.histories
    capacity = joined(*starts.capacity)
    level = joined(starts.state.krill, starts.state.adults[:, 0])
    return population_table(
        model.inputs,
        "member",
        _numbers(model, members),
        depletion=level / np.where(capacity > 0, capacity, np.nan),
        capacity=capacity,
        trend=joined(given.krill_trend, given.trend),
        floored=joined(starts.krill_floored, starts.predators_floored),
    )


def _numbers(model: Smom, members: int) -> np.ndarray:
    return np.arange(members) + (1 if model.estimated else model.chosen or 1)


def member_table(model: Smom, members: int) -> pd.DataFrame:
    """The life history of each predator in the first `members`."""
    given = model.histories.given
    names = ("survival", "juvenile_survival", "max_offspring", "female_share", "males_multiplier")
    return pd.DataFrame(
        {"member": number, "group": group, "alpha": given.alpha[member]}
        | {name: getattr(given, name)[member, index, 0] for name in names}
        | {"breeding_age": model.form.breeding_ages[index]}
        for member, number in enumerate(_numbers(model, members))
        for index, group in enumerate(model.inputs.groups)
    )


def breeding_table(alphas: Array) -> pd.DataFrame:
    """The paper's Fig. 2: Eq. 7 at each alpha, or at the 5%, 50% and 95% points of many."""
    levels = np.unique(alphas)
    levels = levels if len(levels) <= 3 else np.unique(np.percentile(alphas, [5, 50, 95]))
    alpha, depletion = (x.ravel() for x in np.meshgrid(levels, np.arange(101) / 100, indexing="ij"))
    return pd.DataFrame({"alpha": alpha, "halved_at": half_saturation(alpha)}).assign(
        depletion=depletion, success=breeding_success(depletion, alpha)
    )


def start_warnings(models: list[Smom], depletion: pd.DataFrame) -> list[str]:
    """What a reader should know of how the members start, from their `depletion_table`."""
    notes = list(models[0].caveats)
    name = ", ".join(dict.fromkeys(model.inputs.name for model in models))
    floored = depletion.groupby("group", sort=False)["floored"].agg(["sum", "size"])
    if floored["sum"].any():
        counts = ", ".join(f"{group} {n} of {of}" for group, (n, of) in floored.iterrows() if n)
        notes.append(
            f"With these inputs ({name}), some of SMOM's populations cannot have had the past "
            f"trend asked for, and start at 1% of their capacity (over members and SSMUs: "
            f"{counts})." + " Such krill may grow many times over." * bool(floored["sum"]["krill"])
        )
    crowded = (depletion["group"] != "krill") & (depletion["depletion"] > 1)
    if crowded.any() and not models[0].estimated:
        notes.append(
            f"With these inputs ({name}), the past trend of {depletion['group'][crowded].iloc[0]} "
            "is a faster decline than adult deaths alone can give, so SMOM cannot meet it."
        )
    return notes
