"""What one plan at one catch would do under one model, worked out once from the result tables.

The terminal, the first screen and the sections only put an `Answer` into words, so they cannot
disagree on the catch, the plan, the stock most at risk, its range or its cautions.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import pandas as pd

from kpfm_jax.files.results.opening import ResultsSources
from kpfm_jax.models.places import FLEET, RECENT, STOCK_COLUMNS, StockName
from kpfm_jax.report.catch_levels import CatchLevel, key_levels_in, levels_in, rows_at
from kpfm_jax.report.caveats import FEW_TRIALS, outside_notes
from kpfm_jax.report.plain_names import sharing
from kpfm_jax.report.ranking import stocks_by_risk
from kpfm_jax.report.risks import Basis, IntervalKind, Risks, risks_in
from kpfm_jax.report.tables import optional
from kpfm_jax.report.words import capitalised, counted, percent, span

AS_FISHED = (FLEET, RECENT, "catch")  # the options that follow the fleet, from the most recent
WITH_MOVEMENT, WITHOUT_MOVEMENT = ("ms", "ml"), ("ns", "nl")  # the paper's scenarios
# Beyond these, a stock's hindcasts are called poor.
POOR_MASE, POOR_COVERAGE = 1.2, 0.75
FEW_FORECASTS = 10
WIDE = 0.25  # a gap in risk beyond which an average describes neither side
ONE_HYPOTHESIS = (
    "This is under one hypothesis. Others that fit the data as well may give far higher risks."
)


class StockRisk(NamedTuple):
    """One stock's chance of depletion, with all that must be said beside it."""

    stock: StockName
    risk: float
    low: float
    high: float
    interval_kind: IntervalKind
    lacks_counts: bool  # whether the model was fitted to counts, but to none of this stock

    @property
    def interval_in_brackets(self) -> str:
        """Such as " (90% interval 4% to 24%)". Sampling error alone is not worth the words."""
        if self.interval_kind is IntervalKind.POSTERIOR and not math.isnan(self.low):
            if self.risk > self.high:  # A risk is a mean over draws.
                return f" (from a few extreme draws: 95% give at most {percent(self.high)})"
            if self.risk < self.low:
                return f" (but for a few extreme draws: 95% give at least {percent(self.low)})"
            return f" (90% interval {percent(self.low)} to {percent(self.high)})"
        if self.interval_kind is IntervalKind.SCENARIOS:
            return f" ({span([self.low, self.high])} by scenario)"
        return ""


class StockEvidence(NamedTuple):
    """Whether a stock has counts, and the scores of any hindcasts of them."""

    lacks_counts: bool
    counts: float = 0  # that were forecast
    mase: float = math.nan
    coverage: float = math.nan

    @property
    def flaw(self) -> str:
        """In two words, why its numbers deserve less trust than others; or nothing."""
        if self.lacks_counts:
            return "no counts"
        if 0 < self.counts < FEW_FORECASTS:
            return "few counts"
        return "forecast poorly" if self.mase > POOR_MASE or self.coverage < POOR_COVERAGE else ""

    @property
    def words(self) -> str:
        """The same in full, with any scores; nothing if it has counts that were never forecast."""
        if self.lacks_counts:
            return (
                "The fit has no counts of this stock, so its past is assumed and its intervals "
                "are too narrow."
            )
        if not self.counts:
            return ""
        if self.counts < FEW_FORECASTS:
            return f"Only {self.counts:.0f} of its counts could be forecast: too few for a test."
        lead = "The model forecast this stock poorly. " if self.flaw else ""
        error = f", with {self.mase:.2f} times the error of repeating the last count"
        return (
            f"{lead}Its 90% intervals held {percent(self.coverage)} of "
            f"{counted(int(self.counts), 'count')} that it was not fitted to"
            f"{'' if math.isnan(self.mase) else error}."
        )


class StockEffect(NamedTuple):
    """One stock's size over its unfished size: the median over trials, and the 90% interval."""

    stock: StockName
    median: float
    low: float
    high: float


class MovementSplit(NamedTuple):
    """The highest risks in the paper's scenarios in which krill move, and in which they do not."""

    moving: list[float]
    still: list[float]

    @property
    def words(self) -> str:
        """The two ranges, each with its condition."""
        moving, still = span(self.moving), span(self.still)
        return f"{moving} if currents bring new krill, and {still} if they do not"


class RiskByMovement(NamedTuple):
    """Rows of risk_by_movement.csv, each that of the stock most at risk. mu is krill movement."""

    fitted: pd.DataFrame  # a row for each prior of mu, starting with the main fit's
    held: pd.DataFrame  # a row for each value that mu was held at, from the lowest

    @property
    def mu_interval(self) -> tuple[float, float]:
        """Where the main fit puts mu (90%)."""
        return self.fitted["mu_low"].iloc[0], self.fitted["mu_high"].iloc[0]

    @property
    def risk_under_weak_prior(self) -> float | None:
        """The highest risk under the second prior, which favours weak movement, if it was run."""
        others = self.fitted.iloc[1:]
        risks = others["risk"][others["mu_prior"] == "log-uniform"]
        return risks.iloc[0] if len(risks) else None


@dataclass(frozen=True, eq=False)
class Answer:
    """The outcome of the plan `option` at the whole catch `level`, under the model `basis`.

    Any cell of the risks can be asked about. `headline_of` chooses the one that leads.
    """

    risks: Risks
    basis: Basis
    option: str
    level: CatchLevel

    @cached_property
    def stocks(self) -> pd.DataFrame:
        """Each stock's row of health risk, from the highest. Empty if this cell was not run."""
        return stocks_by_risk(self._own(self.basis.rows))

    @cached_property
    def most_at_risk(self) -> StockRisk:
        """The stock with the highest chance of depletion. There must be some `stocks`."""
        highest = self.stocks.head(1)
        group, area, species = highest[STOCK_COLUMNS].iloc[0]
        low, high = self.basis.interval(highest)
        return StockRisk(
            (group, area, species),
            highest["risk"].iloc[0],
            low.iloc[0],
            high.iloc[0],
            self.basis.interval_kind,
            self.evidence_on((group, area, species)).lacks_counts,
        )

    def evidence_on(self, stock: StockName) -> StockEvidence:
        """What its fit knew of a stock, and how well it forecast that."""
        if self.basis.past_up_to_today is None:
            return StockEvidence(lacks_counts=False)
        if stock not in self._counted:
            return StockEvidence(lacks_counts=True)
        return StockEvidence(False, *self._skill.get(stock, ()))

    @cached_property
    def _counted(self) -> set[StockName]:
        past = self.basis.past_up_to_today
        assert past is not None
        return set(past[past["has_counts"]].groupby(STOCK_COLUMNS).groups)

    @cached_property
    def _skill(self) -> dict[StockName, list[float]]:
        """That of the first hypothesis in the table, which is the one that was fitted."""
        if (skill := optional(self.risks.results, "skill_by_stock")) is None:
            return {}
        own = skill[skill["hypothesis"] == skill["hypothesis"].iloc[0]].set_index(STOCK_COLUMNS)
        return {stock: list(row) for stock, row in own[["counts", "mase", "coverage"]].iterrows()}

    @property
    def sharing(self) -> str:
        """How its catch is taken, such as "shared by krill biomass"."""
        return sharing(self.option, self.risks.meanings)

    @property
    def plan_title(self) -> str:
        """The same in a list, where a user's plan keeps its own name."""
        return capitalised(self.sharing) if self.option in self.risks.meanings else self.option

    @cached_property
    def greatest_effect(self) -> StockEffect | None:
        """That on the stock whose median is lowered most, if the results have effects."""
        effects = self.risks.effects_of(self.basis)
        if effects is None or (rows := self._own(effects).dropna(subset="median")).empty:
            return None
        row = rows.loc[rows["median"].idxmin()]
        stock = row["group"], row["area"], row["species"]
        return StockEffect(stock, row["median"], row["low"], row["high"])

    def risk_of(self, metric: str, column: str = "risk") -> float:
        """The one risk of `productivity` or `services`, or NaN if it was not estimated.

        The `column` may also be `unfished_risk`.
        """
        rows = self._own(self.basis.rows)
        return rows[column][rows["metric"] == metric].max() if column in rows else math.nan

    @property
    def limit_t(self) -> float:
        """The whole limit in tonnes a year, or NaN if the results do not say."""
        return self.risks.catches(self.basis, self.level)["limit_t"].get(self.option, math.nan)

    @property
    def catch_t(self) -> float:
        """The mean catch taken in tonnes a year, or NaN if the results do not say."""
        return self.risks.catches(self.basis, self.level)["catch_t"].get(self.option, math.nan)

    def under(self, bases: list[Basis]) -> list[Self]:
        """The same plan and catch under each of these models that has its predators' risks."""
        answers = [replace(self, basis=basis) for basis in bases]
        return [answer for answer in answers if len(answer.stocks)]

    @cached_property
    def alternatives(self) -> list[Self]:
        """The answers that this one's range is over: those of an average's scenarios."""
        return self.under(self.risks.members_of(self.basis))

    @cached_property
    def by_hypothesis(self) -> list[Self]:
        """The same plan and catch under each hypothesis, from its own; none if it is alone."""
        return self.under(self.risks.hypotheses_of(self.basis))

    @property
    def under_each_hypothesis(self) -> list[Self]:
        """The answers `by_hypothesis`, or itself if it is alone."""
        return self.by_hypothesis or [self]

    @property
    def lacks_other_hypotheses(self) -> bool:
        """Whether it is of a fit to today's data, and no other was run beside that."""
        return self.basis.starts_today and optional(self.risks.results, "hypotheses") is None

    @property
    def hypothesis(self) -> str:
        """The name of its own hypothesis, if others were run beside it."""
        return self.by_hypothesis[0].basis.hypothesis if self.by_hypothesis else ""

    @property
    def highest_by_area(self) -> dict[int, float]:
        """The highest risk among each SSMU's stocks, under any hypothesis."""
        stocks = pd.concat(one.stocks for one in self.under_each_hypothesis)
        return stocks.groupby("area")["risk"].max().to_dict()

    @cached_property
    def by_depletion(self) -> pd.DataFrame | None:
        """The row of the stock most at risk at each held value of local depletion, if any."""
        for one in self.under_each_hypothesis:
            if (rows := one._own_rows_of("risk_by_depletion")) is not None:
                health = rows[rows["metric"] == "health"].dropna(subset="risk")
                return health.loc[health.groupby("local_depletion")["risk"].idxmax()]
        return None

    @property
    def highest_by_alternative(self) -> dict[str, float]:
        """The risk of the stock most at risk in each of the `alternatives`, by its name."""
        return {answer.basis.name: answer.most_at_risk.risk for answer in self.alternatives}

    @property
    def movement_split(self) -> MovementSplit | None:
        """The paper's scenarios with and without movement, if their risks lie far apart."""
        highest = self.highest_by_alternative
        moving = [highest[name] for name in WITH_MOVEMENT if name in highest]
        still = [highest[name] for name in WITHOUT_MOVEMENT if name in highest]
        if moving and still and min(still) - max(moving) > WIDE:
            return MovementSplit(moving, still)
        return None

    @cached_property
    def by_movement(self) -> RiskByMovement | None:
        """How the highest risk depends on krill movement, if that was worked out."""
        rows = self._own_rows_of("risk_by_movement")
        if rows is None:
            return None
        health = rows[rows["metric"] == "health"].dropna(subset="risk")
        by_case = health.groupby(["mu_prior", "mu_median"], sort=False)
        highest = health.loc[by_case["risk"].idxmax()]
        is_held = highest["mu_prior"] == "held"
        if is_held.all():
            return None
        return RiskByMovement(highest[~is_held], highest[is_held].sort_values("mu_median"))

    @cached_property
    def halving(self) -> pd.DataFrame | None:
        """Each stock's chance of halving, `fished` and `unfished`, if that was worked out."""
        return self._own_rows_of("halving")

    @cached_property
    def with_least_movement(self) -> Self | None:
        """The same with krill movement held at the lowest value that was tried, if any was."""
        rows = self.risks.rows_beside("risk_by_movement", self.basis)
        if rows is None or (held := rows[rows["mu_prior"] == "held"]).empty:
            return None
        least = held[held["mu_median"] == held["mu_median"].min()]
        return replace(self, basis=replace(self.basis, rows=least))

    @property
    def detailed_levels(self) -> list[CatchLevel]:
        """The levels in this one's unit at which the model has its risks by krill movement."""
        rows = self.risks.rows_beside("risk_by_movement", self.basis)
        return [] if rows is None else levels_in(rows, self.level.unit)

    @property
    def model_cautions(self) -> list[str]:
        """The reasons to doubt every number of this model."""
        cautions = [note.text for note in self.risks.notes_of_any_plan([self.basis])]
        if self.lacks_other_hypotheses:
            cautions.append(ONE_HYPOTHESIS)
        trials = self.risks.catches(self.basis, self.risks.key_levels[0])["trials"].min()
        if trials < FEW_TRIALS:
            cautions.append(f"This is a rough look, from {counted(int(trials), 'trial')}.")
        return cautions

    @property
    def plan_cautions(self) -> list[str]:
        """What must be said of this plan, at any catch."""
        outside_t = {plan: t for plan, t in self.risks.outside_t.items() if plan == self.option}
        return [note.text for note in outside_notes(outside_t)]

    @property
    def cautions(self) -> list[str]:
        """All that must be said beside this answer."""
        return [*self.model_cautions, *self.plan_cautions]

    def _own(self, table: pd.DataFrame) -> pd.DataFrame:
        rows = rows_at(table, self.level)
        return rows[rows["option"] == self.option]

    def _own_rows_of(self, name: str) -> pd.DataFrame | None:
        table = self.risks.rows_beside(name, self.basis)
        if table is None or (rows := self._own(table)).empty:
            return None
        return rows


def answers_at(risks: Risks, basis: Basis, level: CatchLevel) -> list[Answer]:
    """The answer of each plan that was run at this level, in the order of the risks."""
    return [Answer(risks, basis, option, level) for option in basis.at(level)["option"].unique()]


def headline_of(risks: Risks, basis: Basis) -> Answer | None:
    """The answer that leads for one model, or None if it has no risks to predators.

    It is at the catch nearest the trigger level, shared as the fleet has fished, or failing that
    by the riskiest plan.
    """
    # A long list of catches has its risks by movement at only a few, so choose among those.
    detailed = risks.rows_beside("risk_by_movement", basis)
    for level in risks.key_levels if detailed is None else key_levels_in(detailed):
        if ranking := risks.ranking(basis, level):
            highest = ranking.table["worst"].sort_index()
            as_fished = [
                option for option in AS_FISHED if option in highest and option in risks.meanings
            ]
            return Answer(risks, basis, as_fished[0] if as_fished else str(highest.idxmax()), level)
    return None


def headlines_in(source: ResultsSources) -> list[Answer]:
    """The headline of every model in some results. The first is the report's own.

    That is today's if there is one, and otherwise the scenarios' average, the one scenario or the
    posterior.
    """
    by_model: dict[str, Answer] = {}
    for risks in risks_in(source):
        for basis in dict.fromkeys([*risks.points, *risks.scenarios, *risks.posteriors]):
            if basis.name not in by_model and (answer := headline_of(risks, basis)):
                by_model[basis.name] = answer
    return sorted(by_model.values(), key=lambda answer: not answer.basis.starts_today)


def todays_headline(source: ResultsSources) -> Answer | None:
    """The headline of the model that starts from today's state, if the results have one."""
    for risks in risks_in(source):
        for basis in risks.posteriors:
            if basis.starts_today:
                return headline_of(risks, basis)
    return None
