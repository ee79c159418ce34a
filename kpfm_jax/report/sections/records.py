"""What a reader needs around the results: warnings, terms, and how the results were made."""

from collections.abc import Iterator

import pandas as pd

from kpfm_jax import __version__
from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.blocks import Block, Bullets, Heading, PageTable, Paragraph, Section
from kpfm_jax.report.methods import has_a_record, methods_of
from kpfm_jax.report.plain_names import SCENARIOS, place
from kpfm_jax.report.risks import risks_in
from kpfm_jax.report.tables import optional
from kpfm_jax.report.words import capitalised, quoted

TERMS = {
    "SSMU": "A small-scale management unit: one of the areas among which the catch is shared.",
    "Stock": "One group of predators, or one species of penguin, that breeds in one SSMU.",
}
RISK_TERMS = {
    "Trial": "One simulated future. A risk is the share of trials that go wrong.",
    "Trigger level": "CCAMLR's interim limit of 620,000 t a year.",
    "Regional limit": "CCAMLR's precautionary limit of 5.61 million t a year.",
    "Scale": "The paper's way to state a limit. Scale 1 is 9.3% of the model's own krill biomass, "
    "and so a different tonnage in each scenario. The paper takes scale 1 for the regional limit, "
    "and 0.11 for the trigger level.",
}
LIMITS = (
    "They are what a model implies, and are not advice to CCAMLR.",
    "Each assumes that the model's structure is right. Its rates of feeding, its currents and "
    "where predators forage are taken as known.",
    "A risk compares a stock with what it would have been unfished. A stock can have a low risk "
    "and still be falling.",
)
LIMITS_OF_TODAY = (
    "A range is only over the hypotheses that were tried. Another could lie outside it.",
    "A stock with no counts, as whales and fish have none, follows experts' benchmarks and the "
    "model alone.",
    "No survey in the fit measures how far krill move.",
)
POSTERIOR = (
    "The parameter values that fit the data, each as often as it is plausible. The joint "
    "posterior also treats krill movement and breeding sensitivity as unknown."
)


def warnings_section(results: Results) -> Section | None:
    """Every warning that the analyses gave."""
    warnings = list(dict.fromkeys(results.warnings))
    return Section("warnings", "Warnings", [Bullets(warnings)]) if warnings else None


def limits_section(results: Results) -> Section | None:
    """What no risk on the page can be taken to show."""
    if not (each := risks_in(results)):
        return None
    limits = list(LIMITS)
    if any(basis.starts_today for basis in each[0].bases):
        limits += LIMITS_OF_TODAY
    return Section("limits", "What these numbers cannot tell you", [Bullets(limits)])


def methods_section(results: Results) -> Section | None:
    """A draft of a paper's methods, for risks whose settings were recorded."""
    each = risks_in(results)
    if not each or not has_a_record(each[0]):
        return None
    return Section("methods", "Methods, for a paper", [*map(Paragraph, methods_of(each[0]))])


def terms_section(results: Results) -> Section:
    """The words and names that these results use."""
    terms, risk, areas = dict(TERMS), optional(results, "risk"), optional(results, "areas")
    if risk is not None:
        terms |= RISK_TERMS
        for risks in risks_in(results):
            terms |= {quoted(x): f"The catch is {how}." for x, how in risks.meanings.items()}
    if areas is not None and "scenario" in areas:
        used = set(areas["scenario"])
        terms |= {
            f"Scenario {name}": f"{capitalised(text)}."
            for name, text in SCENARIOS.items()
            if name in used
        }
    if optional(results, "posterior_checks") is not None or (risk is not None and "low" in risk):
        terms["Posterior"] = POSTERIOR
    blocks = [PageTable(pd.DataFrame(terms.items(), columns=["Term", "Meaning"]), "Terms.")]
    if areas is not None:
        frame = areas.filter(["area", "name", "kind", "subarea"]).drop_duplicates(["area", "name"])
        frame["name"] = frame["name"].map(place)
        frame = frame.rename(columns={"area": "number"}).rename(columns=str.capitalize)
        blocks.append(
            PageTable(frame, "The SSMUs, with their numbers in the CSV files.", folded=True)
        )
    return Section("terms", "Terms", blocks)


def provenance_section(results: Results) -> Section:
    """The settings, inputs and versions behind each analysis."""
    blocks: list[Block] = [
        Paragraph(f"kpfm-jax {__version__} made this page from the results saved beside it.")
    ]
    for record in results.manifests:
        versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
        settings = pd.DataFrame(flattened(record["settings"]), columns=["Setting", "Value"])
        inputs = pd.DataFrame(record["inputs"].items(), columns=["Input", "SHA-256"])
        blocks += [
            Heading(record["command"]),
            Paragraph(f"{versions}.", "Versions."),
            Paragraph(f"{', '.join(record['files'])}.", "Files."),
        ]
        for frame, caption in ((settings, "Settings, with every default."), (inputs, "Inputs.")):
            blocks += [PageTable(frame, caption, folded=True)] if len(frame) else []
    return Section("provenance", "Settings and versions", blocks)


def flattened(value: object, name: str = "") -> Iterator[tuple[str, str]]:
    """Nested settings as pairs such as ("noise.boundary_sd", "0.85"). Unset ones are left out."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from flattened(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        for position, item in enumerate(value, start=1):
            yield from flattened(item, f"{name}[{position}]")
    elif isinstance(value, list):
        yield from [(name, ", ".join(map(str, value)))] if value else []
    elif value is not None:
        yield name, str(value).lower() if isinstance(value, bool) else str(value)
