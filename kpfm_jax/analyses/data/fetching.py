"""Getting the published files, from the web or a folder, and checking that they are unchanged."""

import hashlib
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import pooch
import requests

from kpfm_jax.analyses.data.sources import GITHUB, Source
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.progress import progress_bar
from kpfm_jax.core.safe_files import MAX_FILE_BYTES, on_disk
from kpfm_jax.files.tabular.text import read_bytes

TIMEOUT_SECONDS = 20
ATTEMPTS = 3  # at a download whose failure may pass
PAUSE_SECONDS = 1.0  # between them, unless the server asks for another
LONGEST_PAUSE_SECONDS = 30
TOO_MANY_REQUESTS = 429
PASSING_STATUSES = (408, TOO_MANY_REQUESTS, 500, 502, 503, 504)


class _TooLargeError(Exception):
    """A download has passed the limit on a file's size."""


class _Failure(NamedTuple):
    """Why an attempt at a download failed."""

    problem: str
    may_pass: bool = False
    is_refusal: bool = False  # of this address, so that another may serve
    pause_seconds: float | None = None  # that the server asks for


class Fetched(NamedTuple):
    """The content of each file that could be had, and what went wrong with each other."""

    files: dict[Source, bytes]
    problems: dict[Source, str]


def fetch(
    needed: Sequence[Source], further: Sequence[Source], place: str | Path | None, folder: Path
) -> Fetched:
    """Get the files. It is an error if one that is `needed` cannot be had.

    Downloads are kept in `folder`, and a whole one is not repeated.
    """
    get: Callable[[Source], bytes]
    if place is None or str(place).lower().startswith(("http://", "https://")):
        base = GITHUB if place is None else str(place).rstrip("/")
        get = partial(_download, base=base, is_github=place is None, folder=folder)
    else:
        own = on_disk(Path(place))
        if not own.is_dir():
            raise InputError(f"{place} is neither a folder nor an address that starts with http.")
        missing = [one for one in (*needed, *further) if not on_disk(own / one.file).is_file()]
        if any(source in needed for source in missing):
            raise InputError(
                f"{own} lacks {len(missing)} of the published files. {_by_hand(missing)}"
            )
        get = partial(_from_folder, own)

    found = Fetched({}, {})
    with progress_bar("Fetching", len(needed) + len(further)) as advance:
        for source in (*needed, *further):
            try:
                found.files[source] = get(source)
            except InputError as error:
                if source in needed:
                    raise InputError(f"{error} {_by_hand([*needed, *further])}") from None
                found.problems[source] = str(error)
            advance(1)
    return found


def _by_hand(sources: Sequence[Source]) -> str:
    addresses = "".join(f"\n  {source.address()}" for source in sources)
    return f"Save these in one folder, and give it with --from:{addresses}"


def _from_folder(folder: Path, source: Source) -> bytes:
    file = on_disk(folder / source.file)
    if not file.is_file():
        raise InputError(f"{folder} has no {source.file}.")
    content = read_bytes(file)
    if hashlib.sha256(content).hexdigest() != source.sha256:
        raise InputError(
            f"{file} is not the published file: its SHA-256 hash differs. A spreadsheet or a "
            "browser may have saved it again."
        )
    return content


def _download(source: Source, base: str, is_github: bool, folder: Path) -> bytes:
    store = pooch.Pooch(folder, "", {source.file: f"sha256:{source.sha256}"})
    addresses = [source.address(base)]
    if not is_github:
        addresses.insert(0, f"{base}/{quote(source.file)}")
    failures = []
    for address in addresses:
        store.urls[source.file] = address
        outcome = _with_retries(store, source.file)
        if isinstance(outcome, bytes):
            return outcome
        failures.append(outcome)
        if not outcome.is_refusal:
            break
    failure = failures[0] if failures[-1].is_refusal else failures[-1]
    raise InputError(failure.problem)


def _with_retries(store: pooch.Pooch, file: str) -> bytes | _Failure:
    """The file's content; or why there is none, after any further attempts that may help."""
    outcome = _attempt(store, file)
    for _ in range(ATTEMPTS - 1):
        if isinstance(outcome, bytes) or not outcome.may_pass:
            break
        pause = PAUSE_SECONDS if outcome.pause_seconds is None else outcome.pause_seconds
        if pause > LONGEST_PAUSE_SECONDS:
            break
        time.sleep(pause)
        outcome = _attempt(store, file)
    return outcome


def _attempt(store: pooch.Pooch, file: str) -> bytes | _Failure:
    address, log = store.urls[file], pooch.get_logger()
    level = log.level
    log.setLevel("WARNING")  # It would write over the progress bar.
    try:
        return Path(store.fetch(file, downloader=_save_within_limit)).read_bytes()
    except _TooLargeError:
        return _Failure(
            f"{address} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB, so it is not "
            "the published file."
        )
    except requests.RequestException as error:
        return _failure_of(error, address)
    except ValueError:
        return _Failure(
            f"{address} is not the published file: its SHA-256 hash differs, so it was changed or "
            "cut short. It is not used.",
            may_pass=True,
        )
    finally:
        log.setLevel(level)


def _save_within_limit(address: str, path: str, _: pooch.Pooch) -> None:
    """A downloader for pooch. It counts what it unpacks, since a stated length may be untrue."""
    with requests.get(address, stream=True, timeout=TIMEOUT_SECONDS) as response:
        response.raise_for_status()
        with Path(path).open("wb") as file:
            for chunk in response.iter_content(chunk_size=2**16):
                file.write(chunk)
                if file.tell() > MAX_FILE_BYTES:
                    raise _TooLargeError


def _failure_of(error: requests.RequestException, address: str) -> _Failure:
    """The cause in plain words. Several kinds of error are also `ConnectionError`s."""
    if isinstance(error, requests.exceptions.SSLError):
        return _Failure(
            f"No secure connection to {address} could be made, perhaps as its certificate is not "
            "trusted. If your institution inspects web traffic, set REQUESTS_CA_BUNDLE to the file "
            "of its certificates."
        )
    if isinstance(error, requests.exceptions.ProxyError):
        problem = f"The proxy did not pass on {address}. Check HTTPS_PROXY and HTTP_PROXY."
        return _Failure(problem, may_pass=True)
    if isinstance(error, requests.ConnectTimeout) or _was_never_connected(error):
        return _Failure(f"{address} cannot be reached, so there may be no network.", may_pass=True)
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return _failure_of_status(error.response, address)
    broken = requests.ConnectionError, requests.Timeout, requests.exceptions.ChunkedEncodingError
    if isinstance(error, broken):
        problem = f"The download of {address} stalled or was cut short. Repeat the command."
        return _Failure(problem, may_pass=True)
    return _Failure(f"{address} cannot be fetched: {str(error).rstrip('.')}.")


def _was_never_connected(error: requests.RequestException) -> bool:
    """Only a failure to connect has a `reason` in the error that requests wraps."""
    is_of_connection = isinstance(error, requests.ConnectionError) and bool(error.args)
    return is_of_connection and hasattr(error.args[0], "reason")


def _failure_of_status(response: requests.Response, address: str) -> _Failure:
    status = f"{response.status_code} {response.reason}"
    if response.status_code not in PASSING_STATUSES:
        return _Failure(f"The server refused {address}: {status}.", is_refusal=True)
    asked = response.headers.get("Retry-After", "")
    pause = float(asked) if asked.isdecimal() else None
    cause = "is failing or busy"
    if response.status_code == TOO_MANY_REQUESTS:
        cause = "has had too many requests from your network"
    wait = f"{pause:,.0f} seconds" if pause and pause > LONGEST_PAUSE_SECONDS else "a few minutes"
    problem = f"The server of {address} {cause} ({status}). Wait {wait}, and repeat the command."
    return _Failure(problem, may_pass=True, pause_seconds=pause)
