"""The report's section on whether a fit can be trusted."""

from collections.abc import Iterator

import pandas as pd

from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.blocks import (
    Block,
    Bullets,
    Heading,
    Note,
    PageTable,
    Paragraph,
    Picture,
    Section,
)
from kpfm_jax.report.caveats import model_notes
from kpfm_jax.report.figures import diagnostics as figures
from kpfm_jax.report.plain_names import stock_names

MOST_DIRECTIONS = 12


def section(results: Results) -> Section | None:
    """What `diagnose` found, scenario by scenario."""
    summary = results.table("diagnosis")
    if summary is None:
        return None
    blocks: list[Block] = [
        *model_notes(results, "diagnosis"),
        Paragraph(
            "These checks ask how far the point fit can be trusted. A concern is a reason to "
            "look closer, and not a verdict on the model."
        ),
    ]
    for scenario in summary["scenario"].unique():
        blocks += _Scenario(results, scenario).blocks()
    return Section("diagnostics", "Diagnostics", blocks)


class _Scenario:
    """The blocks for one scenario. A check that was not run adds none."""

    def __init__(self, results: Results, name: str) -> None:
        self.results, self.name = results, name

    def table(self, name: str) -> pd.DataFrame:
        table = self.results.table(name)
        return pd.DataFrame() if table is None else table[table["scenario"] == self.name]

    def picture(self, kind: str, caption: str) -> Picture:
        figure = getattr(figures, f"plot_{kind}")(self.results, self.name)
        return Picture(f"{kind}_{self.name}", figure, f"Scenario {self.name}. {caption}")

    def blocks(self) -> Iterator[Block]:
        summary = self.table("diagnosis")
        yield Heading(f"Scenario {self.name}")
        converged = summary["converged"].astype(str) + " of " + summary["fits"].astype(str)
        findings = {
            "Check": summary["check"].str.capitalize(),
            "Concern": summary["concern"].map({True: "yes", False: "no"}),
            "Finding": summary["finding"],
            "Fits converged": converged.where(summary["fits"] > 0),
        }
        yield PageTable(pd.DataFrame(findings), f"What each check found for {self.name}.")
        if (summary["converged"] < summary["fits"]).any():
            yield Note("Some refits did not converge. They are left out of every summary below.")
        yield from self.jitter()
        yield from self.identifiability()
        yield from self.profiles(summary["objective"].iloc[0])
        yield from self.retrospective()
        yield from self.self_test()

    def jitter(self) -> Iterator[Block]:
        modes = self.table("jitter_modes")
        if modes.empty:
            return
        yield self.picture(
            "jitter",
            "Jitter: searches from scattered starts. Two are in one mode if they fit as well and "
            "every stock's history agrees to about 5%.",
        )
        titles = {
            "mode": "Mode",
            "value": "Objective",
            "starts": "Starts",
            "share": "Share",
            "differs_in": "Differs from the chosen fit in",
        }
        formats = {"Objective": ".3f", "Share": ".0%"}
        yield PageTable(_titled(modes, titles), "The modes that were found.", formats, folded=True)

    def identifiability(self) -> Iterator[Block]:
        if self.table("identifiability").empty:
            return
        yield self.picture(
            "identifiability",
            "Identifiability: what the data alone say, near the best fit, without priors or "
            "limits. A long line marks a parameter that others can make up for.",
        )
        directions = self.table("loose_directions")
        if len(directions):
            shown = directions["words"].head(MOST_DIRECTIONS)
            more = " The rest are in loose_directions.csv." if len(shown) < len(directions) else ""
            yield Paragraph(f"The loosest come first.{more}", "What the data leave open.")
            yield Bullets(list(shown))

    def profiles(self, objective: str) -> Iterator[Block]:
        table = self.table("profiles")
        if table.empty:
            return
        caption = (
            "Profiles: one parameter is held at each value and the others are refitted. Parts "
            "that slope in opposite directions are data in conflict. "
        )
        if objective == "posterior":
            caption += "The total crosses the dashed line, 1.92, at an approximate 95% interval."
        else:
            caption += "Eq. B.2 is not a likelihood, so its profile gives no interval."
        if table["name"].nunique() > figures.MOST_PANELS:
            caption += f" These are the first {figures.MOST_PANELS}; profiles.csv has them all."
        yield self.picture("profiles", caption)

    def retrospective(self) -> Iterator[Block]:
        rho, skill = self.table("mohn_rho"), self.table("hindcast_skill")
        if len(rho):
            yield self.picture(
                "retrospective",
                "Retrospective peels: fits to the observations up to each year, for the stocks "
                "that change most. Mohn's rho is the mean relative gap between a peel's last "
                "point and the fit to all years.",
            )
            name = stock_names(self.table("areas"))
            rho = rho.assign(stock=list(map(name, rho["group"], rho["area"])))
            titles = {"stock": "Stock", "rho": "Mohn's rho", "peels": "Peels"}
            caption = "Mohn's rho for each stock, then for each group's total."
            yield PageTable(_titled(rho, titles), caption, {"Mohn's rho": "+.3f"}, folded=True)
        if len(skill):
            yield self.picture(
                "hindcast",
                "Hindcasts: each peel's forecasts of the observations that it left out. With a "
                "mean absolute scaled error (MASE) below 1, the model beats 'no change'.",
            )
            titles = {
                "source": "Table",
                "group": "Group",
                "horizon": "Held-out years",
                "forecasts": "Forecasts",
                "mase": "MASE",
            }
            yield PageTable(_titled(skill, titles), "Hindcast skill.", {"MASE": ".2f"}, folded=True)

    def self_test(self) -> Iterator[Block]:
        if not self.table("self_test_bias").empty:
            yield self.picture(
                "self_test",
                "Self-test: observations are simulated from the best fit and fitted afresh. "
                "Estimates more than 20 times out are drawn at the edge.",
            )


def _titled(table: pd.DataFrame, titles: dict[str, str]) -> pd.DataFrame:
    return table[list(titles)].rename(columns=titles)
