"""Whether a stored file is still as a command wrote it, was edited since, or was cut short.

A manifest's `outputs` hold each file's SHA-256. A table also has its number of lines, and checksums
of its first 1, 2, 4, 8... lines and of its last. A table that has lost lines, begins as it did and
ends otherwise, was cut short. Any other change is taken for an edit.
"""

import codecs
import hashlib
import zlib
from pathlib import Path
from typing import NamedTuple

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import Kind, Notice, notify
from kpfm_jax.files.results.manifest import NAME, Manifest, read_manifests

DEEPEST_FILE = 3  # folders below its manifest, as scenarios/NAME/areas.csv is


class Written(NamedTuple):
    """What a manifest says of one file."""

    sha256: str
    lines: int = 0
    first_lines: str = ""  # checksums, with a space between each and the next
    last_line: str = ""


def outputs_in(folder: Path) -> dict[str, dict[str, str | int]]:
    """The `outputs` of a manifest, for all the files in a folder."""
    outputs: dict[str, dict[str, str | int]] = {}
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        content, name = path.read_bytes(), path.relative_to(folder).as_posix()
        if path.suffix == ".csv":
            lines = content.removeprefix(codecs.BOM_UTF8).splitlines()
            outputs[name] = Written(
                _sha256(content), len(lines), " ".join(_first_lines(lines)), _checksum(lines[-1:])
            )._asdict()
        else:
            outputs[name] = {"sha256": _sha256(content)}
    return outputs


def check_stored_file(path: Path, content: bytes) -> None:
    """Refuse a file of a results folder that was cut short, and warn of one that was edited.

    Any other file passes, as does one from a release that stored no hashes.
    """
    whole_path = path.resolve()
    for folder in whole_path.parents[:DEEPEST_FILE]:
        name = whole_path.relative_to(folder).as_posix()
        for record in _records_in(folder):
            if name in outputs_of(record):
                return _compare(path, content, record, name)
    return None


def outputs_of(record: Manifest) -> dict[str, Written]:
    """What a record says of the files that are still its own, and not a later command's."""
    own = tuple(f"{name}/" for name in record["files"])
    try:
        stored = record.get("outputs", {}).items()
        return {name: Written(**one) for name, one in stored if f"{name}/".startswith(own)}
    except (TypeError, AttributeError):
        raise InputError(f'The "outputs" in a {NAME} are damaged. Repeat its command.') from None


def _records_in(folder: Path) -> list[Manifest]:
    """An input may well lie beside another program's manifest."""
    try:
        return read_manifests(folder) if (folder / NAME).is_file() else []
    except (InputError, OSError):
        return []


def _compare(path: Path, content: bytes, record: Manifest, name: str) -> None:
    written, command = outputs_of(record)[name], record["command"]
    if _sha256(content) == written.sha256:
        return
    if written.lines:
        # A copy that stops may leave zeros in the space that it had set aside.
        text = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\0")
        lines = text.splitlines()
        # Git, editors and some transfers change the ends of lines, which changes no value.
        plain = b"\n".join(lines) + b"\n"
        if written.sha256 in (_sha256(plain), _sha256(codecs.BOM_UTF8 + plain)):
            return
        ended = lines if text.endswith((b"\n", b"\r")) else lines[:-1]
        starts = _first_lines(ended)
        begins_alike = starts == written.first_lines.split()[: len(starts)]
        ends_alike = _checksum(lines[-1:]) == written.last_line
        if len(ended) < written.lines and begins_alike and not ends_alike:
            raise InputError(
                f"{path} is no longer as it was written: it stops after {len(ended):,} of its "
                f"{written.lines:,} lines. Copy it again, or repeat `{command}`. If you shortened "
                f'it on purpose, remove its entry under "outputs" in {NAME}.'
            )
    warning = (
        f"{path.name} has changed since `{command}` wrote it, and is used as it now stands. If "
        "you did not edit it on purpose, repeat that command."
    )
    notify(Notice(warning, Kind.CHANGED_RESULTS))


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _checksum(lines: list[bytes]) -> str:
    return zlib.crc32(b"\n".join(lines)).to_bytes(4).hex()


def _first_lines(lines: list[bytes]) -> list[str]:
    """Checksums of the first 1, 2, 4, 8... lines."""
    return [_checksum(lines[: 2**power]) for power in range(len(lines).bit_length())]
