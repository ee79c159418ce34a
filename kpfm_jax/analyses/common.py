"""What is done around every public analysis, whether Python or a command calls it."""

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping, MappingView, Sequence, Set
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from kpfm_jax.analyses.operating_models import loader_of, own_settings
from kpfm_jax.analyses.study import Study
from kpfm_jax.core.notices import new_ledger
from kpfm_jax.core.runtime import computation
from kpfm_jax.core.safe_files import on_disk
from kpfm_jax.core.settings import Settings, checked_seed, takes_settings
from kpfm_jax.files.results.manifest import Manifest, new_manifest
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.scenarios.bundled import NAMED_SCENARIOS, data_folder
from kpfm_jax.files.tabular.mapping import table_source
from kpfm_jax.inference.settings import target_sources

Outcome = TypeVar("Outcome", bound=Result)


def analysis(function: Callable[..., Outcome]) -> Callable[..., Outcome]:
    """Make an analysis public. Callers give the fields of its `settings`, if any, as keywords.

    Its arguments are checked, it runs in float64, and its result gains the notices that arose and
    a record of how it was made.
    """
    signature = inspect.signature(function)

    @functools.wraps(function)
    def accounted(*args: object, **kwargs: object) -> Outcome:
        call = signature.bind(*args, **kwargs)
        call.apply_defaults()
        given = call.arguments
        for name, value in given.items():
            if isinstance(value, Iterator | Set | MappingView) or getattr(value, "ndim", 0) == 1:
                given[name] = list(value)
        if "seed" in given:
            given["seed"] = checked_seed(given["seed"])
        with new_ledger() as ledger:
            result = computation(function)(**given)
        settings = given.pop("settings", Settings())
        record = manifest_of("Python", given | settings.stated(), type(settings))
        warnings = list(dict.fromkeys([*result.warnings, *ledger.warnings()]))
        return replace(result, warnings=warnings, manifest=record)

    return takes_settings(accounted)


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
