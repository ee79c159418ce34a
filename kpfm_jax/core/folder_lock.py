"""One writer at a time in a folder.

The lock is the operating system's, so it ends with its process, even after a kill.
"""

import errno
import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from kpfm_jax.core.safe_files import check_writable

LOCK_FILE = ".kpfm-lock"
POLL_SECONDS = 0.1

_held: ContextVar[frozenset[Path]] = ContextVar("held", default=frozenset())
_log = logging.getLogger("kpfm_jax")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Have the folder to ourselves, after waiting for any other writer.

    It is made if need be, and removed again if nothing is put in it. Blocks may be nested.
    """
    whole = folder.resolve()
    if whole in _held.get():
        yield
        return
    check_writable(folder)
    made = [place for place in (whole, *whole.parents) if not place.exists()]
    lock = _wait_for_lock(folder)
    token = _held.set(_held.get() | {whole})
    try:
        yield
    finally:
        _held.reset(token)
        # Windows cannot remove an open file. Elsewhere, it must go before anyone else can lock it.
        if sys.platform == "win32":
            lock.close()
        with suppress(OSError):
            (whole / LOCK_FILE).unlink()
            for place in made:
                place.rmdir()  # only if it is empty
        lock.close()


def _wait_for_lock(folder: Path) -> BinaryIO:
    path, has_said = folder / LOCK_FILE, False
    while True:
        # The last writer removes the file as it leaves, and perhaps the folder.
        folder.mkdir(parents=True, exist_ok=True)
        lock = path.open("ab")
        if _try_to_lock(lock) and _is_still_at(lock, path):
            return lock
        lock.close()
        if not has_said:
            _log.warning("Waiting for another command, which is writing to %s.", folder)
            has_said = True
        time.sleep(POLL_SECONDS)


def _is_still_at(file: BinaryIO, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False


def _try_to_lock(file: BinaryIO) -> bool:
    """False if another has the lock. On a drive that has no locks, we go on without."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True
