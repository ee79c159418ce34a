"""Text and TOML files, in whichever encoding and line ending they were saved."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.safe_files import MAX_FILE_BYTES, on_disk
from kpfm_jax.files.results.integrity import check_stored_file

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_UTF8 = re.compile("[\udc80-\udcff]")  # what "surrogateescape" makes of such a byte
ZIP_START = b"PK\x03\x04"
_OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"


def read_bytes(path: str | Path) -> bytes:
    """The content of a file that is within the size limit."""
    path, content = on_disk(Path(path)), b""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file.")
        if (size := path.stat().st_size) <= MAX_FILE_BYTES:
            with path.open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)  # A pipe does not tell its size.
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if max(size, len(content)) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB. "
            "Check that it is the right file."
        )
    check_stored_file(path, content)
    return content


def read_text(path: str | Path) -> str:
    """A file's text, with plain line endings. It may be UTF-8, UTF-16 or Windows-1252."""
    return decode(read_bytes(path), str(path))


def decode(content: bytes, name: str) -> str:
    """The text in `content`, which came from the file `name`."""
    if content.startswith(_OLD_EXCEL_START):
        raise InputError(
            f"{name} is an .xls or password-protected workbook. Save it as plain .xlsx or .csv."
        )
    encoding = _marked_encoding(content)
    try:
        text = content.decode(encoding) if encoding else _unmarked_text(content, name)
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError(f"{name} is not a text file, or is damaged. Save it again as UTF-8 text.")
    # Old DOS programs end a file with Ctrl-Z, and joined files have marks in the middle.
    return re.sub(r"\r\r\n|\r\n?", "\n", text).replace("\ufeff", "").rstrip("\x1a")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text is zero.
    start = content[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _unmarked_text(content: bytes, name: str) -> str | None:
    """UTF-8, with any other bytes read as Windows-1252: an edited file can hold both."""
    if b"\0" in content:
        return None
    text = content.decode("utf-8", "surrogateescape")
    # Western text has an accent here and there. A run of them is another script's code page.
    for run in re.finditer(r"[^\x00-\x7f]{4,}", text):
        if _NOT_UTF8.search(run[0]):
            line = text.count("\n", 0, run.start()) + 1
            raise InputError(
                f"{name}, line {line}: this text is neither UTF-8 nor Windows-1252. Save the file "
                "as UTF-8 ('CSV UTF-8' in Excel)."
            )
    return _NOT_UTF8.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252"), text)


def read_toml(path: str | Path) -> dict[str, Any]:
    """A TOML file's settings, with every key in lower case."""
    text = read_text(path).replace("\xa0", " ")
    try:
        return _lower_keys(tomllib.loads(text), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_toml_problem(path, text, str(error))) from None
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply.") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{path}: a number in it has too many digits.") from None


def _lower_keys(value: Any, path: str | Path) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for given, item in value.items():
        name = given.strip().lower()
        if name in lowered:
            raise InputError(f"{path}: `{name}` is set twice, in different letter case. Keep one.")
        lowered[name] = _lower_keys(item, path)
    return lowered


def _toml_problem(path: str | Path, text: str, reason: str) -> str:
    position = re.search(r" \(at line (\d+), column (\d+)\)", reason)
    if not position:
        return f"{path}: {reason}. Check that it is complete, with every quote and bracket closed."
    line = text.split("\n")[int(position[1]) - 1].strip()
    if re.search("[“”‘’]", line):
        remedy = 'Use straight quotes ("), not curly ones.'
    elif "\\" in line:
        remedy = "Write a path with / in place of \\."
    elif re.search(r"=\s*-?\d+,\d", line):
        remedy = "Write numbers with a decimal point, and lists in [square brackets]."
    elif re.search(r"=\s*(TRUE|FALSE|True|False|T|F)\b", line):
        remedy = "Write true or false, in lower case."
    else:
        remedy = (
            'Write each setting once, as name = value, with text in "quotes" and # before notes.'
        )
    return (
        f"{path}, line {position[1]}, column {position[2]}: cannot read {line[:80]!r} "
        f"({reason[: position.start()].lower()}). {remedy}"
    )
