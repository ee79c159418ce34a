"""The krill surveys that each fit was given."""

from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.blocks import Picture, Section
from kpfm_jax.report.figures.krill_surveys import plot_krill_surveys
from kpfm_jax.report.tables import optional

CAPTION = "Each series at its most likely catchability, on a logarithmic axis."


def section(results: Results) -> Section | None:
    """Those of point fits, and then those of posteriors."""
    pictures = [
        Picture(f"krill_surveys_{name}", plot_krill_surveys(results, name, is_posterior), CAPTION)
        for table, is_posterior in (("fit", False), ("posterior_fit", True))
        if (fit := optional(results, table)) is not None
        for name in fit["scenario"][fit["group"] == "krill"].unique()
    ]
    return Section("krill-surveys", "Krill surveys", pictures) if pictures else None
