"""What is done around every public analysis, whether Python or a command calls it."""

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping, MappingView, Sequence, Set
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from kpfm_jax.analyses.operating_models import loader_of, own_settings
from kpfm_jax.analyses.study import Study
from kpfm_jax.core.errors import shortened
from kpfm_jax.core.notices import Notice, as_notice, new_ledger
from kpfm_jax.core.runtime import computation, on_device
from kpfm_jax.core.safe_files import on_disk
from kpfm_jax.core.settings import DeviceSettings, Settings, checked_seed, takes_settings
from kpfm_jax.files.results.manifest import Manifest, new_manifest
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.scenarios.bundled import NAMED_SCENARIOS, data_folder
from kpfm_jax.files.tabular.mapping import table_source
from kpfm_jax.inference.settings import target_sources
from kpfm_jax.trials.settings import ProjectionSettings

Outcome = TypeVar("Outcome", bound=Result)


def analysis(function: Callable[..., Outcome], computes: bool = True) -> Callable[..., Outcome]:
    """Make an analysis public. Callers give the fields of its `settings`, if any, as keywords.

    Its arguments are checked, it runs in float64 on the `device` that is asked for, and its result
    gains the notices that arose and a record of how it was made. One that only handles files, and
    `computes` nothing, takes no `device`.
    """
    signature = inspect.signature(function)

    @functools.wraps(function)
    def accounted(*args: object, device: object = None, **kwargs: object) -> Outcome:
        call = signature.bind(*args, **kwargs)
        call.apply_defaults()
        given = call.arguments
        for name, value in given.items():
            if isinstance(value, Iterator | Set | MappingView) or getattr(value, "ndim", 0) == 1:
                given[name] = list(value)
        if "seed" in given:
            given["seed"] = checked_seed(given["seed"])
        settings = given.get("settings", Settings())
        kind = DeviceSettings.of({"device": getattr(settings, "device", device)}).device
        is_remote = getattr(settings, "scheduler", None) is not None
        with new_ledger() as ledger, on_device(kind, is_remote):
            result = computation(function)(**given)
        given.pop("settings", None)
        record = manifest_of("Python", given | settings.stated(), type(settings))
        notices = map(as_notice, dict.fromkeys([*result.warnings, *ledger.warnings()]))
        warnings: list[str] = [Notice(shortened(n), n.kind, n.scenario) for n in notices]
        return replace(result, warnings=warnings, manifest=record)

    if computes and not _has_device_setting(signature):
        # The annotation is text, as a setting's is, so that the typed stub shows it.
        keyword = inspect.Parameter(
            "device", inspect.Parameter.KEYWORD_ONLY, default=None, annotation="str | None"
        )
        with_device = signature.replace(parameters=[*signature.parameters.values(), keyword])
        vars(accounted)["__signature__"] = with_device
        explained = DeviceSettings.explained("device")
        accounted.__doc__ = f"{inspect.getdoc(function)}\n\n`device` is {explained}"
    return takes_settings(accounted)


def _has_device_setting(signature: inspect.Signature) -> bool:
    settings = signature.parameters.get("settings")
    return settings is not None and "device" in settings.annotation.model_fields


def manifest_of(
    command: str, arguments: Mapping[str, Any], settings: type[Settings] | None
) -> Manifest:
    """The record of a call, with every default spelled out and every input hashed."""

    def as_path(source: object) -> object:
        is_file = isinstance(source, str) and source.strip().lower() not in NAMED_SCENARIOS
        return on_disk(Path(str(source))) if is_file else source

    resolved = {name: v for name, v in arguments.items() if v is not None and name != "checkpoints"}
    resolved |= {"study": {}} if "study" in arguments.keys() - resolved.keys() else {}
    readers: dict[str, Callable[[Any], object]] = {
        "scenario": as_path,
        "scenarios": lambda given: (
            list(map(as_path, given))
            if isinstance(given, Sequence) and not isinstance(given, str)
            else [as_path(given)]
        ),
        "posterior": lambda given: Path(given) if isinstance(given, str) else given,
        "parameters": table_source,
        "growth": table_source,
        "drivers": lambda given: ProjectionSettings.of({"drivers": given}).drivers,
        "targets": target_sources,
        "seed": checked_seed,
        "model_settings": lambda given: own_settings(loader_of(resolved.get("model")), given),
        "study": lambda given: Study.load(given).completed(bool(resolved.get("quick"))),
    }
    own = () if settings is None else resolved.keys() & settings.model_fields.keys()
    for name in resolved.keys() & readers.keys() - set(own):
        resolved[name] = readers[name](resolved[name])
    if settings is not None:
        resolved |= dict(settings.of({name: resolved[name] for name in own}))
    return new_manifest(command, resolved, data_folder())
