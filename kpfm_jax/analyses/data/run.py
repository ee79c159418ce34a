"""The public counts, krill surveys and catches, ready for `update`."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.data import sources, tidying
from kpfm_jax.analyses.data.fetching import fetch
from kpfm_jax.files.outlines import OUTLINES_FILE
from kpfm_jax.files.results.saving import Result


@dataclass(frozen=True, eq=False)
class PublicData(Result):
    """What `download_data` returns. Each table is saved as a CSV file of the same name."""

    counts: pd.DataFrame
    krill: pd.DataFrame
    catches: pd.DataFrame
    data_rows: pd.DataFrame
    credits: pd.DataFrame
    outlines: bytes = field(repr=False)  # GeoJSON

    def other_files(self) -> dict[str, Callable[[Path], None]]:
        """How to save the SSMUs' outlines."""

        def write(path: Path) -> None:
            path.write_bytes(self.outlines)

        return {OUTLINES_FILE: write}


@partial(analysis, computes=False)
def download_data(
    source: str | Path | None = None, *, checkpoints: Path | str | None = None
) -> PublicData:
    """Fetch the published files, check their hashes and tidy them. Save them with `save_results`.

    `source` is a folder or a web address that holds the files, in place of GitHub. Downloads are
    kept in the folder `checkpoints`, and a repeated call resumes.
    """
    with tempfile.TemporaryDirectory() as spare:
        files = fetch(sources.SOURCES, source, Path(checkpoints or spare))
    tally, outlines = tidying.Tally(), files[sources.OUTLINES]
    counts = [
        tidying.penguin_counts(files[sources.PENGUINS], files[sources.SITES], outlines, tally),
        tidying.seal_counts(files[sources.SEALS], tally),
    ]
    credits = [(one.file, one.credit, one.terms, one.address(), one.sha256) for one in files]
    return PublicData(
        pd.concat(counts, ignore_index=True),
        tidying.krill_surveys(files[sources.KRILL], tally),
        tidying.catches(files[sources.CATCHES], tally),
        pd.DataFrame(tally.rows, columns=["file", "reason", "rows"]),
        pd.DataFrame(credits, columns=["file", "credit", "terms", "address", "sha256"]),
        outlines,
    )
