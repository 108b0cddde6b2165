"""Telling the user, once and on standard error, what a long wait is for."""

from __future__ import annotations

import multiprocessing
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

PATIENCE = 2.0  # A wait of more than this many seconds is announced.
_latest_wait: object = None  # A token of the wait that began last. Only that wait may be announced.


class Notice:
    """A message that is printed the first time that the work it describes keeps the user waiting.

    Args:
        message: What the user is waiting for.
        cumulative: Whether many short waits count as one long one.
    """

    def __init__(self, message: str, cumulative: bool = False) -> None:
        self._message = message
        self._cumulative = cumulative
        self._waited = 0.0
        self._is_running = False
        self._is_given = False

    @contextmanager
    def if_slow(self) -> Iterator[None]:
        """Print the message if the block takes long. This also works as a decorator.

        It is not printed if a long or cumulative wait begins inside the block, because that is the likelier cause.
        Worker processes print nothing, since each would repeat it.
        """
        global _latest_wait
        if self._is_running or multiprocessing.parent_process() is not None:
            yield
            return
        outer_wait = _latest_wait
        _latest_wait = object()
        timer = threading.Timer(PATIENCE - self._waited, self._print_once, [_latest_wait])
        timer.daemon = True
        began = time.monotonic()
        if not self._is_given:
            with suppress(RuntimeError):  # No thread can be started while Python is shutting down.
                timer.start()
        self._is_running = True
        try:
            yield
        finally:
            timer.cancel()
            self._is_running = False
            if self._cumulative:
                self._waited += time.monotonic() - began
            elif time.monotonic() - began < PATIENCE / 2:
                _latest_wait = outer_wait

    def _print_once(self, wait: object) -> None:
        if wait is _latest_wait and not self._is_given and sys.stderr is not None:
            self._is_given = True
            with suppress(OSError, ValueError):  # Standard error may be closed.
                print(self._message, file=sys.stderr, flush=True)
