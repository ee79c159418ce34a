"""Study files: the settings of a whole piece of work, in one TOML file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from kpfm_jax.analyses.advise.settings import AdviceSettings
from kpfm_jax.analyses.diagnose.settings import DiagnoseSettings
from kpfm_jax.analyses.harvest_rate.settings import HarvestRateSettings
from kpfm_jax.analyses.monitor.settings import MonitoringSettings, Programme
from kpfm_jax.analyses.overlap.settings import OverlapSettings
from kpfm_jax.analyses.risk.settings import RiskSettings
from kpfm_jax.analyses.sensitivity.settings import SensitivitySettings
from kpfm_jax.analyses.smom.settings import SmomSettings
from kpfm_jax.analyses.update.settings import Hypothesis, UpdateSettings
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.safe_files import on_disk
from kpfm_jax.core.settings import Listed, Seed, Settings, Word
from kpfm_jax.files.driver_settings import Drivers
from kpfm_jax.files.future_settings import Future
from kpfm_jax.files.scenarios.bundled import NAMED_SCENARIOS, bundled_study, is_present
from kpfm_jax.files.tabular.setting import study_folder
from kpfm_jax.files.tabular.text import read_toml
from kpfm_jax.inference.settings import (
    NUTS_SETTINGS,
    FitSettings,
    ProblemSettings,
    SampleSettings,
    TargetSources,
)
from kpfm_jax.management.settings import TRIGGER_SCALE, PlanSettings
from kpfm_jax.trials.settings import TrialSettings

FORMAT_VERSION = 1
QUICK_STARTS = 3
QUICK_TRIALS = 128
# The error of an interval's ends comes from its 100 draws. Twice these trials would not lower it.
SPREAD_TRIALS_IN_A_RUN = 64
QUICK_SCALES = (0.04, TRIGGER_SCALE, 0.3, 0.6, 1.0, 1.2)

# A table takes these settings from another, unless it states its own.
_INHERITED = {
    "posterior": ("fit", set(ProblemSettings.model_fields)),
    "diagnose": ("fit", set(FitSettings.model_fields)),
    "advice": ("risk", set(TrialSettings.model_fields) - {"trials"}),
    "monitor": (
        "risk",
        set(TrialSettings.model_fields) - {"trials", "recovery_years", "chunk_size"},
    ),
}
_PROJECTING = ("risk", "advice", "sensitivity", "monitor")
# These tables take the study's [[drivers]], unless they state their own.
_TAKE_DRIVERS = ("fit", "posterior", "diagnose", "update", *_PROJECTING)


def _scenario(given: object, info: ValidationInfo) -> str | Path:
    if not isinstance(given, str | Path):
        raise InputError(f"should be the name of a scenario, file or folder, not {given!r}.")
    name = str(given).strip().lower()
    is_named = name in NAMED_SCENARIOS or is_present(given, study_folder(info))
    return name if is_named else on_disk(study_folder(info) / given)


class Study(Settings):
    """A study file. Each command reads the top lines, and the table that is named after its job."""

    format_version: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    scenarios: Annotated[tuple[Annotated[Any, BeforeValidator(_scenario)], ...], Listed] = ()
    targets: TargetSources | None = None
    seed: Seed = 0
    model: Word | None = None
    plans: Annotated[tuple[PlanSettings, ...], Field(max_length=100)] = ()
    drivers: Drivers = ()
    futures: Annotated[tuple[Future, ...], Field(max_length=100)] = ()
    hypotheses: Annotated[tuple[Hypothesis, ...], Field(max_length=100)] = ()
    programmes: Annotated[tuple[Programme, ...], Field(max_length=20)] = ()
    fit: FitSettings | None = None
    posterior: SampleSettings | None = None
    update: UpdateSettings | None = None
    risk: RiskSettings | None = None
    advice: AdviceSettings | None = None
    monitor: MonitoringSettings | None = None
    harvest_rate: HarvestRateSettings | None = None
    overlap: OverlapSettings | None = None
    diagnose: DiagnoseSettings | None = None
    sensitivity: SensitivitySettings | None = None
    smom: SmomSettings | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_plans_spelled_out(cls, given: Any) -> Any:
        version = given.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(f"it has format version {version}. Upgrade kpfm-jax to read it.")
        plans, hypotheses = _by_name(given, "plans"), _by_name(given, "hypotheses")
        if isinstance(given.get("update"), dict):
            given = given | {"update": _with_own_hypotheses(given["update"], hypotheses)}
        futures, programmes = _by_name(given, "futures"), _by_name(given, "programmes")
        for name in _PROJECTING:
            if isinstance(table := given.get(name), dict):
                if "options" in table:
                    table = table | {"options": _looked_up(table["options"], plans)}
                if "programmes" in table:
                    table = table | {"programmes": _looked_up(table["programmes"], programmes)}
                given = given | {name: _with_own_futures(table, futures)}
        return given

    def options(self, names: object) -> list[object]:
        """Options by name, with this study's plans among them."""
        return _looked_up(names, {plan.name.strip().lower(): plan for plan in self.plans})

    def settings(self, table: str, **flags: object) -> dict[str, Any]:
        """One table's settings as keywords, with `flags` (None aside) on top."""
        stated = {} if (given := getattr(self, table)) is None else given.stated()
        if table in _INHERITED:
            parent, names = _INHERITED[table]
            inherited = self.settings(parent)
            if (self.model, parent) == ("smom", "fit"):
                inherited = (self.smom or SmomSettings()).fit.stated()
            stated = {k: v for k, v in inherited.items() if k in names} | stated
        if self.drivers and table in _TAKE_DRIVERS:
            stated.setdefault("drivers", self.drivers)
        stated |= {name: value for name, value in flags.items() if value is not None}
        if table in ("risk", "advice") and self.plans:
            stated["options"] = self.options(stated.get("options", self.plans))
        if table == "monitor" and self.programmes:
            own = {one.name.strip().lower(): one for one in self.programmes}
            stated["programmes"] = _looked_up(stated.get("programmes", self.programmes), own)
        if table in _PROJECTING:
            stated = _with_own_futures(stated, {x.name.strip().lower(): x for x in self.futures})
        if table == "update":
            stated = _with_own_hypotheses(stated, {one.name: one for one in self.hypotheses})
        return stated

    def model_settings(self, task: Literal["project", "diagnose"]) -> dict[str, Any]:
        """The settings of its `model` that this task reads."""
        return self.smom.for_task(task) if self.smom and self.model == "smom" else {}

    def completed(self, quick: bool) -> Self:
        """What `run` does with the study: its three tables spelled out, and cut down if `quick`."""
        fit, posterior, risk = (self.settings(name) for name in ("fit", "posterior", "risk"))
        risk.setdefault("ccamlr_limits", True)
        risk.setdefault("futures", True)
        risk.setdefault("spread_trials", SPREAD_TRIALS_IN_A_RUN)
        has_limits = risk.keys() & {"scales", "tonnes", "harvest_rates"}
        if not (quick or has_limits):
            risk.setdefault("catch_curve", risk["ccamlr_limits"])
            if "options" not in risk:  # The usual grid is large, and float32 barely moves it.
                risk.setdefault("precision", "float32")
        if quick:
            posterior = {k: v for k, v in posterior.items() if k not in NUTS_SETTINGS}
            posterior |= {"method": "laplace", "chains": 1, "draws": 400}
            if not (has_limits or RiskSettings.of(risk).all_have_own_limits):
                risk["scales"] = QUICK_SCALES
            fit["starts"] = min(fit.get("starts", QUICK_STARTS), QUICK_STARTS)
            risk["trials"] = min(risk.get("trials", QUICK_TRIALS), QUICK_TRIALS)
            risk.setdefault("spread_draws", 20)
        tables = {
            "fit": FitSettings.of(fit),
            "posterior": SampleSettings.of(posterior),
            "risk": RiskSettings.of(risk),
        }
        return self.model_copy(update=tables)

    @classmethod
    def load(cls, source: "StudySource") -> "Study":
        """The study in a file or a dictionary; for None, one that sets nothing."""
        if isinstance(source, Study):
            return source
        if source is None or isinstance(source, Mapping):
            return cls.of(source or {})
        source = bundled_study(source) or source
        if not (settings := read_toml(source)):
            raise InputError(f"{source} sets nothing. Check that it was saved, or leave it out.")
        return cls.of(settings, Path(source))


StudySource = str | Path | Mapping[str, Any] | Study | None


def _looked_up(options: object, plans: Mapping[str, object]) -> list[object]:
    listed = options if isinstance(options, list | tuple) else [options]
    return [plans.get(one.strip().lower(), one) if isinstance(one, str) else one for one in listed]


def _by_name(given: dict[str, Any], title: str) -> dict[str, object]:
    """A study's [[plans]], or other tables with this title, for its other tables to name."""
    listed = given.get(title)
    own = [one for one in listed if isinstance(one, dict)] if isinstance(listed, list) else []
    by_name: dict[str, object] = {str(one.get("name")).strip().lower(): one for one in own}
    if len(by_name) < len(own) and "none" not in by_name:
        raise InputError(f"two [[{title}]] have the same name. Give each its own.")
    return by_name


def _with_own_futures(table: dict[str, Any], own: Mapping[str, object]) -> dict[str, Any]:
    """Some settings, with a study's own futures in place of their names."""
    table = dict(table)
    if isinstance(table.get("future"), str):
        (table["future"],) = _looked_up(table["future"], own)
    if "other_futures" in table:
        table["other_futures"] = _looked_up(table["other_futures"], own)
    return table


def _with_own_hypotheses(update: dict[str, Any], own: Mapping[str, object]) -> dict[str, Any]:
    """The settings of `update`, with a study's own hypotheses in place of their names."""
    update = dict(update)
    if isinstance(update.get("hypothesis"), str):
        (update["hypothesis"],) = _looked_up(update["hypothesis"], own)
    if "compare" in update:
        update["compare"] = _looked_up(update["compare"], own)
    return update
