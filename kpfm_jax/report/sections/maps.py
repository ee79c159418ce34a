"""Where the risk falls."""

from functools import partial
from pathlib import Path

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import listed
from kpfm_jax.files.outlines import OUTLINES_FILE, load_outlines
from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.blocks import Block, Note, Picture, Section
from kpfm_jax.report.catch_levels import CatchLevel
from kpfm_jax.report.figures.maps import plot_risk_map
from kpfm_jax.report.geography import schematic
from kpfm_jax.report.risks import Risks, risks_in


def section(
    results: Results, map: Path | str | None = None, data: Path | None = None
) -> Section | None:
    """The map of the answer, with the outlines in the file `map`, or else in the folder `data`."""
    risks = next(iter(risks_in(results)), None)
    if risks is None or "health" not in risks.bases[0].at(_level(risks))["metric"].array:
        if map is not None:
            raise InputError("These results hold no risks to put on a map. Leave the map out.")
        return None
    names = risks.ssmus
    blocks: list[Block] = [*risks.notes(risks.bases[:1])]
    map = data / OUTLINES_FILE if map is None and data is not None else map
    outlines = None if map is None else load_outlines(map, names)
    if outlines is None:
        how = "The map is schematic: each name is near its SSMU's centre."
        if schematic(risks.areas, list(names)).kind == "rows":
            how = "The scenario does not give every SSMU's position, so they are set out in rows."
        how += " `kpfm data`, or `kpfm report --map FILE`, gives their outlines."
    else:
        how = f"Outlines are from {Path(str(map)).name}"
        how += "." if outlines.in_degrees else ", in its own projection and units."
        if missing := [name for area, name in names.items() if area not in outlines.polygons]:
            blocks.append(
                Note(f"The map leaves out {listed(missing, 20)}: the file has no outline.")
            )
    caption = (
        "Each SSMU is shaded by the stock most at risk among those that breed there, and is white "
        f"if none does. A stock may feed, and meet the fishery, in other SSMUs too. {how} Any "
        "coast is Natural Earth's."
    )
    level = _level(risks)
    at = {"scale": None, "tonnes": None} | {level.unit: level.value}
    draw = partial(plot_risk_map, results, outlines, scale=at["scale"], tonnes=at["tonnes"])
    blocks.append(Picture("risk_map", draw(scenario=risks.bases[0].name), caption))
    if members := risks.members_of(risks.bases[0]):
        worst = max(
            members, key=lambda one: one.at(level).query("metric == 'health'")["risk"].sum()
        )
        if "health" in worst.at(level)["metric"].array:
            caption = (
                f"The same in {worst.words} alone, the worst of those that are averaged above."
            )
            blocks.append(Picture("risk_map_worst", draw(scenario=worst.name), caption))
    return Section("map", "Maps for papers", blocks)


def _level(risks: Risks) -> CatchLevel:
    """The headline's tonnage; or else the higher scale, at which the paper's risks show."""
    return risks.key_levels[0 if risks.key_levels[0].unit == "tonnes" else -1]
