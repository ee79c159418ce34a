"""The largest scale at which a plan keeps within the limits: a grid, and then bisection."""

from dataclasses import dataclass, field

from kpfm_jax.analyses.advise.appraisal import Appraiser, Point
from kpfm_jax.core.progress import progress_bar
from kpfm_jax.management.settings import TRIGGER_SCALE, PlanSettings

GRID = (0.0, 0.01, 0.02, 0.05, 0.11, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0, 30.0)
GRID_STEP = 4  # scales of the grid that each plan tries in one round
TOLERANCE = 0.005  # of the scale
SMALLEST_SCALE = 1e-4
MOST_ROUNDS = 16  # enough to reach the tolerance anywhere on the grid


@dataclass
class ScaleSearch:
    """One plan's search. Risk need not rise with scale, so the first crossing of a limit counts."""

    plan: PlanSettings
    ceiling: float
    points: list[Point] = field(default_factory=list)  # by scale
    tolerance: float = TOLERANCE

    @property
    def first_unsafe(self) -> Point | None:
        """The smallest scale tried that breaks a limit."""
        return next((point for point in self.points if not point.is_safe), None)

    @property
    def safe(self) -> list[Point]:
        """The scales tried below that one."""
        unsafe = self.first_unsafe
        return [point for point in self.points if unsafe is None or point.scale < unsafe.scale]

    @property
    def best(self) -> Point:
        """The largest safe scale, unless a smaller one catches clearly more. Else no fishing."""
        safe = self.safe or self.points[:1]
        richest = max(safe, key=lambda point: point.catch_t)
        return richest if richest.catch_t > (1 + TOLERANCE) * safe[-1].catch_t else safe[-1]

    def next_scales(self) -> list[float]:
        """What to try next; nothing once the search is over."""
        unsafe, safe = self.first_unsafe, self.safe
        if unsafe is None:
            grid = [*(scale for scale in GRID if scale < self.ceiling), self.ceiling]
            return [scale for scale in grid if not safe or scale > safe[-1].scale][:GRID_STEP]
        if not safe or unsafe.scale - safe[-1].scale <= self.tolerance * unsafe.scale:
            return []
        return [(safe[-1].scale + unsafe.scale) / 2] if unsafe.scale > SMALLEST_SCALE else []


def search_scales(
    appraiser: Appraiser, plans: list[PlanSettings], tolerance: float = TOLERANCE
) -> list[ScaleSearch]:
    """Search for all the plans side by side, so that they share each round's unfished trials."""
    ceiling = appraiser.settings.max_scale
    searches = [
        ScaleSearch(
            plan, min(ceiling, TRIGGER_SCALE) if stops_at_trigger(plan) else ceiling, [], tolerance
        )
        for plan in plans
    ]
    return finish(appraiser, searches)


def finish(appraiser: Appraiser, searches: list[ScaleSearch]) -> list[ScaleSearch]:
    """Carry these searches on to their ends."""
    tried = {search.plan.name: search.points for search in searches}
    with progress_bar("Finding the largest catch", MOST_ROUNDS) as advance:
        for _ in range(MOST_ROUNDS):
            wanted = [(one.plan, x) for one in searches for x in one.next_scales()]
            for point in appraiser.points(wanted, "Searching") if wanted else ():
                tried[point.plan.name].append(point)
                tried[point.plan.name].sort(key=lambda point: point.scale)
            advance(1)
    return searches


def stops_at_trigger(plan: PlanSettings) -> bool:
    """Whether the plan is defined only up to the trigger level."""
    return plan.option == "current"
