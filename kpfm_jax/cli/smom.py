"""The `smom` command."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

import kpfm_jax
from kpfm_jax.analyses.smom.settings import TASKS, SmomSettings
from kpfm_jax.cli import flags
from kpfm_jax.cli.command import analysis_command
from kpfm_jax.cli.delivery import Call
from kpfm_jax.cli.flags import flag, numbers, words
from kpfm_jax.cli.inference import show_fits, show_rows_used
from kpfm_jax.cli.terminal import show_table
from kpfm_jax.core.errors import InputError
from kpfm_jax.report.ranking import with_model_ranges

if TYPE_CHECKING:
    from kpfm_jax.analyses.smom.comparison import Comparison


# `--set` reaches the others.
FLAGS = (
    *("inputs", "parameters", "preset", "member", "movement", "replicates", "deterministic"),
    *("fitted", "trials", "catches", "free", "also_free", "fixed", "starts", "chains", "draws"),
)


@analysis_command(*TASKS.values(), only=FLAGS)
def smom(
    call: Call,
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SCENARIO]...",
            help="The KPFM scenario that gives the inputs. Default: ms; with --compare, all four.",
        ),
    ] = None,
    compare: Annotated[bool, typer.Option("--compare", help="Compare risks with KPFM's.")] = False,
    fit: Annotated[bool, typer.Option("--fit", help="Fit SMOM to --targets.")] = False,
    sample: Annotated[bool, typer.Option("--sample", help="Sample SMOM's posterior.")] = False,
    options: Annotated[
        list[str] | None,
        flag(
            "LIST",
            "catch, demand, stock, stock-minus-demand or none. Add +feedback or +proportion to "
            "one, as in demand+feedback.",
            "--option",
            "--options",
        ),
    ] = None,
    tonnes: Annotated[
        str | None, flag("X", "The yearly catch. Default: 3168000. --compare takes a list.")
    ] = None,
    targets: flags.Targets = None,
    changes: flags.Changes = None,
    report: Annotated[bool, typer.Option("--report", help="Also write report.html.")] = False,
) -> None:
    asked = [name for name, on in (("compare", compare), ("fit", fit), ("sample", sample)) if on]
    if len(asked) > 1:
        raise InputError("Give only one of --compare, --fit and --sample.")
    task = asked[0] if asked else "run"
    if targets and not (fit or sample):
        raise InputError("--targets has no effect without --fit or --sample. Leave it out.")
    limits: Any = numbers(tonnes, "--tonnes")
    if limits and not compare:
        if len(limits) > 1:
            raise InputError("--tonnes takes one number, except with --compare.")
        limits = limits[0]
    given = call.flags | {
        "options": words(",".join(options)) if options else None,
        "tonnes": limits,
    }
    checker = TASKS[task]
    for name, value in given.items():
        if value is not None and name not in checker.model_fields:
            when = f"with --{task}" if asked else "on the reference set"
            raise InputError(f"--{name.replace('_', '-')} has no effect {when}. Leave it out.")

    study = call.study(scenarios, targets)
    settings = (study.smom or SmomSettings()).for_task(task, **given)
    settings = checker.of(flags.changed(settings, changes)).stated()
    if compare:
        settings["scenarios"] = study.scenarios
    elif scenarios or "inputs" not in settings:
        if len(study.scenarios) > 1:
            raise InputError("SMOM takes its inputs from one scenario. Name one, or use --compare.")
        settings["scenario"] = study.scenarios[0] if study.scenarios else None
    if fit or sample:
        settings["targets"] = study.targets

    analysis = getattr(kpfm_jax, "compare_models" if compare else f"{task}_smom")
    command = f"smom --{task}" if asked else "smom"
    result = replace(call, command=command).deliver(analysis, study, report, **settings)
    if compare:
        show_comparison(result)
    elif fit:
        show_fits(result)
    elif sample:
        show_rows_used(result.posterior_rows)
        show_table("Posteriors", result.posterior_checks)
    else:
        summary = result.smom_summary.drop(columns="movement").round(3)
        show_table("SMOM (a ratio is the end over the start, averaged over stocks)", summary)


def show_comparison(result: "Comparison") -> None:
    """Print each option's mean health risk and rank under each model."""
    ranking = result.comparison_ranking
    last = ranking["scenario"].iloc[-1]
    own = ranking[(ranking["scenario"] == last) & (ranking["metric"] == "health")]
    columns = [
        "tonnes",
        "option",
        "kpfm",
        "kpfm_range",
        "smom",
        "smom_range",
        "kpfm_rank",
        "smom_rank",
    ]
    table = (
        with_model_ranges(own, ranking)
        .sort_values("tonnes", kind="stable")
        .filter(columns)
        .round(3)
    )
    which = "averaged over scenarios" if ranking["scenario"].nunique() > 1 else f"in {last}"
    show_table(f"Mean health risk of the shared stocks, {which} (rank 1 is safest)", table)
