"""The files of the cache of compiled code. Each has a checksum, and no failure to read or write one is an error."""

from __future__ import annotations

import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from plp_gym.support.files import cache_home

_CHECKSUM_BYTES = 32
_LOCK_TIMEOUT = 120  # After this many seconds, the process that holds a lock is taken to be stuck.


def cache_folder() -> Path:
    """Return the folder for compiled code, which need not exist."""
    users_folder = os.environ.get("NUMBA_CACHE_DIR")
    return Path(users_folder, "plp-gym") if users_folder else cache_home()


def is_writable() -> bool:
    """Tell whether files can be added to the folder for compiled code, which is created if necessary."""
    with suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
    return cache_folder().is_dir() and os.access(cache_folder(), os.W_OK)


def _checksum(path: Path, content: bytes) -> bytes:
    """Return a hash of a file's name and content, so that a file under another's name is noticed too."""
    return hashlib.sha256(path.name.encode() + content).digest()


def read(path: Path) -> bytes | None:
    """Return what ``write`` stored at ``path``, or None if that is missing, unreadable or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM_BYTES:]
    return content if stored[:_CHECKSUM_BYTES] == _checksum(path, content) else None


def write(path: Path, content: bytes) -> bool:
    """Store ``content`` atomically, and return whether that worked.

    The file is not forced to the disk, because the checksum shows if a power cut has damaged it.
    """
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(path, content) + content)
        os.replace(draft, path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        return False
    return True


@contextmanager
def lock_for_writing(path: Path) -> Iterator[None]:
    """Wait until no other process is preparing the file at ``path``, and make others wait while the block runs.

    This only saves work. If the lock cannot be had, the block runs anyway.
    """
    from filelock import FileLock

    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError, RuntimeError):  # A timeout is an OSError.
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(f"{path}.lock", timeout=_LOCK_TIMEOUT))
        yield
