"""What a catch limit would do from today's state, and what that rests on."""

from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.answer import Answer, todays_headline
from kpfm_jax.report.blocks import Block, Bullets, Picture, Section
from kpfm_jax.report.figures.present import (
    plot_risk_by_depletion,
    plot_risk_by_hypothesis,
    plot_risk_by_movement,
)
from kpfm_jax.report.words import quoted


def section(results: Results) -> Section | None:
    """The figures behind the opening, where there is a state-space fit's risk."""
    headline = todays_headline(results)
    if headline is None:
        return None
    blocks: list[Block] = []
    if headline.by_hypothesis:
        caption = (
            "The chance of depletion of the stock most at risk under each hypothesis, with its 90% "
            "interval over that fit's draws."
        )
        blocks.append(Picture("risk_by_hypothesis", plot_risk_by_hypothesis(results), caption))
        blocks.append(_assumptions(headline))
    if headline.by_depletion is not None:
        caption = (
            "The risk if local depletion, c, were known. Even fishing gives 0.5, and the paper's "
            "model has 0. The data hardly inform c, so the draws are not fitted again."
        )
        blocks.append(Picture("risk_by_depletion", plot_risk_by_depletion(results), caption))
    if headline.by_movement is not None and len(headline.by_movement.held):
        caption = (
            "The risk if krill movement were known. Each point is a short fit with mu held at that "
            "value, so read it as rough. The shading shows which values the data favour."
        )
        if headline.hypothesis:
            caption += f" This is under the {headline.hypothesis} hypothesis alone."
        blocks.append(Picture("risk_by_movement", plot_risk_by_movement(results), caption))
    if not blocks:
        return None
    notes = headline.risks.caveats.posterior_notes(headline.basis.name)
    return Section("today", "What today's risk rests on", [*notes, *blocks])


def _assumptions(headline: Answer) -> Bullets:
    bases = [one.basis for one in headline.by_hypothesis]
    return Bullets(
        [f"{quoted(x.hypothesis)} assumes that {x.assumes}." for x in bases if x.assumes]
    )
