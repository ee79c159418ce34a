"""Where the risk falls."""

from pathlib import Path

from kpfm_jax.errors import InputError
from kpfm_jax.inputs.outlines import load_outlines
from kpfm_jax.report.blocks import Block, Note, Picture, Section
from kpfm_jax.report.figures.maps import plot_risk_map
from kpfm_jax.report.geography import schematic
from kpfm_jax.report.risks import Risks, has_risks
from kpfm_jax.report.words import listed
from kpfm_jax.storage.results import Results


def section(results: Results, map: Path | str | None = None) -> Section | None:
    """The map at the highest key level, with the outlines in the file `map` if one is given."""
    risks = Risks(results) if has_risks(results) else None
    if risks is None or "health" not in risks.bases[0].at(risks.level(None, None))["metric"].array:
        if map is not None:
            raise InputError("These results hold no risks to put on a map. Leave the map out.")
        return None
    names = risks.ssmus
    blocks: list[Block] = [*risks.notes(risks.bases[:1])]
    outlines = None if map is None else load_outlines(map, names)
    if outlines is None:
        how = "The map is schematic: each name is near its SSMU's centre."
        if schematic(risks.areas, list(names)).kind == "rows":
            how = "The scenario does not give every SSMU's position, so they are set out in rows."
        how += " `kpfm report --map FILE` draws their outlines."
    else:
        how = f"Outlines are from {Path(str(map)).name}"
        how += "." if outlines.in_degrees else ", in its own projection and units."
        if missing := [name for area, name in names.items() if area not in outlines.polygons]:
            blocks.append(
                Note(f"The map leaves out {listed(missing, 20)}: the file has no outline.")
            )
    caption = (
        "Each SSMU is shaded by the stock most at risk among those that breed there, and is white "
        f"if none does. A stock may feed, and meet the fishery, in other SSMUs too. {how}"
    )
    blocks.append(Picture("risk_map", plot_risk_map(results, outlines), caption))
    return Section("map", "Where the risk falls", blocks)
