"""Changes other than fishing, such as warming, that acted on some trials; and what to call them.

A risk compares each fished trial with the same trial unfished, which is its baseline. If the
baseline has the changes too, the risk is that of fishing. If not, it is that of both together.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from kpfm_jax.core.notices import as_notice, listed
from kpfm_jax.files.drivers import unused_driver
from kpfm_jax.files.future_settings import BUNDLED_FUTURES, NO_FUTURE, YEARS_TO_CHANGE
from kpfm_jax.files.results.manifest import Manifest, warnings_of
from kpfm_jax.files.results.opening import Results
from kpfm_jax.models.places import BUNDLED_FITS
from kpfm_jax.report.blocks import Note
from kpfm_jax.report.tables import TODAY, record_behind
from kpfm_jax.report.words import quoted, short

GROWTH = "the change in krill growth"


@dataclass(frozen=True)
class Changes:
    """The changes behind some risks. With none, every phrase speaks of fishing alone."""

    names: tuple[str, ...] = ()  # as a sentence has them
    descriptions: tuple[str, ...] = ()  # the same, with what each acts on
    are_in_baseline: bool = True

    @property
    def words(self) -> str:
        """Their names in a list."""
        return listed(self.names)

    @property
    def unfished(self) -> str:
        """What the baseline is, such as "with no fishing"."""
        if not self.names:
            return "with no fishing"
        if self.are_in_baseline:
            return f"with {self.words} but no fishing"
        return f"with no fishing and without {self.words}"

    def cause(self, fishing: str) -> str:
        """What a risk is due to, given some words for the fishing."""
        return fishing if self.are_in_baseline else f"{fishing} together with {self.words}"

    def in_title(self, title: str) -> str:
        """A title that names them, so that they stay with a figure that leaves the page."""
        if not self.names:
            return title
        if self.are_in_baseline:
            return f"{title}, given {short(self.words, 40)}"
        return f"{title}: fishing plus {short(self.words, 40)}"

    @property
    def notes(self) -> list[Note]:
        """The caution that belongs beside the risks, if there are any changes."""
        if not self.names:
            return []
        described = listed(self.descriptions)
        if self.are_in_baseline:
            text = (
                f"Fished and unfished trials alike have {described}. So the risks to predators "
                "are what fishing adds, and leave out any harm that would come anyway."
            )
        else:
            text = (
                f"These are not the risks of fishing alone. Only the fished trials have "
                f"{described}, which may be the main cause. For what fishing adds, run again "
                "without `--baseline`."
            )
        return [Note(text)]


def future_words(name: str) -> str:
    """What a sentence calls a future, such as "warming and recovering whales"."""
    if name == NO_FUTURE:
        return "no other change"
    parts = name.split("+")
    if set(parts) <= set(BUNDLED_FUTURES):
        return listed(BUNDLED_FUTURES[part].words for part in parts)
    return quoted(name)


def future_meanings(names: Iterable[str]) -> str:
    """What the bundled ones among these futures mean; nothing if there are none."""
    parts = dict.fromkeys(part for name in names for part in name.split("+"))
    bundled = [BUNDLED_FUTURES[part] for part in parts if part in BUNDLED_FUTURES]
    if not bundled:
        return ""
    each = " ".join(f"With {one.words}, {one.means}." for one in bundled)
    return f"{each} Each is a what-if, reached over {YEARS_TO_CHANGE} years, and not a forecast."


def changes_behind(results: Results, table: str, other_future: str = "") -> Changes:
    """Those that this table's analysis was given, as `growth`, `drivers` or a `future`.

    One of its `other_futures` may be named in place of the main one.
    """
    record = record_behind(results, table)
    settings = record["settings"]
    if study := settings.get("study"):
        stated = {name: x for name, x in (study.get("risk") or {}).items() if x}
        settings = study | stated
    names, descriptions = [], []
    # `run` gives a table of growth to the paper's part alone.
    if settings.get("growth") and not table.startswith(TODAY):
        names.append(GROWTH)
        descriptions.append(GROWTH)
    for driver in settings.get("drivers") or []:
        if not _has_acted(driver, record, table):
            continue
        name, process = quoted(driver["name"]), driver["acts_on"].replace("_", " ")
        names.append(name)
        descriptions.append(f"{name} (a change in {process})")
    others = {future["name"]: future for future in settings.get("other_futures") or []}
    if future := others.get(other_future, settings.get("future")):
        names.append(future_words(future["name"]))
        means = [BUNDLED_FUTURES[name].means for name in future["includes"]]
        means += [f"a change in {x['acts_on'].replace('_', ' ')}" for x in future["drivers"]]
        descriptions.append(f"{names[-1]} ({'; '.join(means)})")
    if not names:
        return Changes()
    is_left_out = str(settings.get("baseline")).startswith("without")
    return Changes(tuple(names), tuple(descriptions), are_in_baseline=not is_left_out)


def _has_acted(driver: Mapping[str, object], record: Manifest, table: str) -> bool:
    """Whether a driver that was given changed the trials behind this table."""
    start = unused_driver(str(driver["name"]))
    unused_in = {as_notice(text).scenario for text in warnings_of(record) if text.startswith(start)}
    if table.startswith(TODAY):
        # `run` estimates an effect in the paper's part alone.
        return unused_in.isdisjoint(BUNDLED_FITS.values()) and not isinstance(
            driver.get("effect"), dict
        )
    if any(name.startswith(TODAY) for name in record["tables"]):
        unused_in -= set(BUNDLED_FITS.values())
    return not unused_in
