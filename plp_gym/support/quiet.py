"""Suppression of what native libraries print to standard output, which may be carrying JSON."""

from __future__ import annotations

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_STDOUT = 1


def _flush_native() -> None:
    """Flush the C library's output buffers, so that pending text goes to the stream that it was written for."""
    with suppress(OSError, TypeError, AttributeError):  # Not every platform exposes its C library.
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


class _Redirection:
    """The redirection of standard output, which threads share. The first to enter begins it, and the last ends it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        # This is a duplicate of the real descriptor, or None if there is no standard output.
        self._saved: int | None = None

    def enter(self) -> None:
        with self._lock:
            if not self._users:
                self._saved = None
                with suppress(OSError):
                    self._saved = os.dup(_STDOUT)
                    _flush_native()
                    with open(os.devnull, "wb") as nowhere:
                        os.dup2(nowhere.fileno(), _STDOUT)
            self._users += 1

    def leave(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users and self._saved is not None:
                _flush_native()
                os.dup2(self._saved, _STDOUT)
                os.close(self._saved)


_REDIRECTION = _Redirection()


@contextmanager
def native_output_hidden() -> Iterator[None]:
    """Discard everything that the process writes to the standard output descriptor while the block runs."""
    _REDIRECTION.enter()
    try:
        yield
    finally:
        _REDIRECTION.leave()
