"""Getting the published files, from the web or a folder, and checking that they are unchanged."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import pooch
import requests

from kpfm_jax.analyses.data.sources import GITHUB, Source
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.progress import tracked
from kpfm_jax.core.safe_files import on_disk
from kpfm_jax.files.tabular.text import read_bytes

TIMEOUT_SECONDS = 20
ATTEMPTS = 3  # at a download that is cut short


def fetch(sources: Sequence[Source], place: str | Path | None, folder: Path) -> dict[Source, bytes]:
    """The content of each. Downloads are kept in `folder`, and a whole one is not repeated."""
    if place is None or str(place).lower().startswith(("http://", "https://")):
        base = GITHUB if place is None else str(place).rstrip("/")
        each = (_download(source, sources, base, place is None, folder) for source in sources)
        return dict(zip(sources, tracked(each, "Downloading", len(sources)), strict=True))
    own = on_disk(Path(place))
    if not own.is_dir():
        raise InputError(f"{place} is neither a folder nor an address that starts with http.")
    if missing := [source for source in sources if not on_disk(own / source.file).is_file()]:
        raise InputError(f"{own} lacks {len(missing)} of the published files. {_by_hand(missing)}")
    return {source: _checked(source, on_disk(own / source.file)) for source in sources}


def _by_hand(sources: Sequence[Source]) -> str:
    addresses = "".join(f"\n  {source.address()}" for source in sources)
    return f"Save these in one folder, and give it with --from:{addresses}"


def _checked(source: Source, file: Path) -> bytes:
    content = read_bytes(file)
    if hashlib.sha256(content).hexdigest() != source.sha256:
        raise InputError(
            f"{file} is not the published file: its SHA-256 hash differs. A spreadsheet or a "
            f"browser may have saved it again. Fetch it afresh from {source.address()}"
        )
    return content


def _download(
    source: Source, sources: Sequence[Source], base: str, is_github: bool, folder: Path
) -> bytes:
    store = pooch.Pooch(folder, "", {source.file: f"sha256:{source.sha256}"})
    addresses = [f"{base}/{quote(source.file)}"] * (not is_github) + [source.address(base)]
    downloader, problem = pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS), ""
    level = (log := pooch.get_logger()).level
    log.setLevel("WARNING")  # It would write over the progress bar.
    try:
        for address in addresses:
            store.urls[source.file] = address
            for _ in range(ATTEMPTS):
                try:
                    return Path(store.fetch(source.file, downloader=downloader)).read_bytes()
                except requests.exceptions.ChunkedEncodingError:
                    problem = f"The download of {address} was cut short. Repeat the command."
                except requests.HTTPError as error:
                    problem = f"The server refused {addresses[0]}: {str(error).split(':')[0]}."
                    break
                except requests.RequestException:
                    problem = f"{base} cannot be reached, so there may be no network."
                    raise InputError(f"{problem} {_by_hand(sources)}") from None
                except ValueError:
                    problem = (
                        f"{address} is not the published file: its SHA-256 hash differs, so it was "
                        "changed or cut short. It is not used."
                    )
            else:
                break
    finally:
        log.setLevel(level)
    raise InputError(f"{problem} {_by_hand(sources)}")
