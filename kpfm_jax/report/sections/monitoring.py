"""Which monitoring would detect an effect of fishing, and which would settle the answer."""

from kpfm_jax.files.results.opening import Results
from kpfm_jax.report import monitoring
from kpfm_jax.report.blocks import Block, Heading, PageTable, Paragraph, Picture, Section
from kpfm_jax.report.caveats import Caveats
from kpfm_jax.report.changes import changes_behind
from kpfm_jax.report.figures.monitoring import plot_detection, plot_information
from kpfm_jax.report.tables import optional


def section(results: Results) -> Section | None:
    """What `monitor` saved, if it ran."""
    if (detection := optional(results, "detection")) is None:
        return None
    caveats = Caveats(results)
    blocks: list[Block] = [
        *map(Paragraph, monitoring.detection_sentences(results)),
        *(
            note
            for name in detection["scenario"].unique()
            for note in caveats.posterior_notes(name)
        ),
        *changes_behind(results, "detection").notes,
    ]
    if detection["power"].notna().any():
        caption = (
            "The chance that each programme's test detects the effect, with two Monte Carlo errors "
            "either side. The dashed lines are the 5% of false alarms, and the usual aim of 80%."
        )
        blocks.append(Picture("detection", plot_detection(results), caption))
        caption = (
            "That chance, from the lowest hypothesis to the highest. A test contrasts the trends "
            "of heavily and lightly fished SSMUs, or fished and fallow years. The best test "
            "weights the same series as the model says that fishing would change them."
        )
        blocks.append(PageTable(monitoring.power_frame(results), caption))
    if sentences := monitoring.information_sentences(results):
        caption = (
            "The share of the variance over draws and hypotheses that each measurement would "
            "remove, with one Monte Carlo error. Shares overlap, so they do not add up. A "
            "programme's is a lower bound: a full fit might get more from its data."
        )
        blocks += [
            Heading("What would settle the answer"),
            *map(Paragraph, sentences),
            Picture("information", plot_information(results), caption),
            PageTable(
                monitoring.information_frame(results),
                "The same as a table.",
                folded=True,
                grouped_by="Stock",
            ),
        ]
    return Section("monitoring", "What monitoring would detect, and teach", blocks)
