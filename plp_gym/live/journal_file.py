"""The file of a journal: an SQLite database that only one allocator at a time may have open.

It has three tables, whose names and columns are part of the format:

- ``checkpoint`` has one row: the allocator's own file (see ``stored.py`` and ``stored_schedule.py``), without the
  requests and the past periods that the other tables hold.
- ``periods`` has the finished periods that the forecast uses, oldest first, each as an instance's file.
- ``requests`` has the requests since the checkpoint or, with periods, all those of the current period.

SQLite's ``application_id`` marks the file as a journal, and its ``user_version`` is the format's version.

SQLite appends each transaction to a write-ahead log, ``<path>-wal``, so the operating system has it before the call
returns. The log is forced to the disk only every ``_PAGES_PER_SYNC`` pages, because that takes far longer than a
decision. So a killed process loses nothing, and a power cut loses at most the transactions since then.
"""

from __future__ import annotations

import ctypes
import os
import sqlite3
import uuid
import weakref
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from plp_gym.support.checks import PlpError
from plp_gym.support.files import PathLike, writable

VERSION = 1
_APPLICATION_ID = int.from_bytes(b"plpj", "big")
_PAGES_PER_SYNC = 1000  # A request writes at least one page.
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE checkpoint (archive BLOB NOT NULL);
CREATE TABLE periods (id INTEGER PRIMARY KEY, archive BLOB NOT NULL);
CREATE TABLE requests (
    id INTEGER PRIMARY KEY,  -- counts from 1
    clock,  -- with periods, microseconds since 1970; otherwise the caller's progress, or NULL
    action INTEGER NOT NULL,
    option_values BLOB NOT NULL,  -- a float64 for each option
    use_ends BLOB NOT NULL,  -- an int64 for each option: the number of uses up to and including its own
    resources BLOB NOT NULL,  -- an int32 for each use
    amounts BLOB NOT NULL  -- a float64 for each use
);
"""
_NOTHING_CHANGED = "Nothing was sold or changed, so the call can be repeated"
_ADD_REQUEST = "INSERT INTO requests VALUES (NULL, ?, ?, ?, ?, ?, ?)"
_ADD_PERIOD = "INSERT INTO periods VALUES (NULL, ?)"

RequestRow = tuple[Any, ...]  # the columns of the table ``requests``, without the id


def is_database(path: PathLike) -> bool:
    """Tell whether a file begins as an SQLite database does."""
    try:
        with open(path, "rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except OSError:
        return False


class JournalFile:
    """An open journal. It is closed by ``close``, when it is garbage-collected, or when the process ends.

    Args:
        path: The database.
        contents: For a new journal, its checkpoint, past periods and requests. With None, an existing one is opened.
    """

    def __init__(
        self, path: PathLike, contents: tuple[bytes, Iterable[bytes], Iterable[RequestRow]] | None = None
    ) -> None:
        self.path = writable(writable(path).resolve())
        self._process = os.getpid()
        # SQLite's own lock is lost if this process opens the file in any other way, for example to copy it.
        lock = FileLock(f"{self.path}.lock", timeout=0, thread_local=False)
        connection = None
        try:
            with self._errors("open"):
                lock.acquire()
                if contents is not None:
                    _create(self.path, *contents)
                connection = sqlite3.connect(
                    self.path, timeout=0, isolation_level=None, check_same_thread=False
                )
                _prepare(connection, self.path)
        except BaseException:
            _close(connection, lock, self._process)
            raise
        self._connection = connection
        self.close = weakref.finalize(self, _close, connection, lock, self._process)

    @contextmanager
    def _errors(self, verb: str) -> Iterator[None]:
        """Turn an error of the database or the disk into a ``PlpError`` that names the file."""
        try:
            yield
        except Timeout:
            raise PlpError(
                f"the journal {self.path} is in use by another allocator. End that process, or call its close()"
            ) from None
        except (sqlite3.Error, OSError) as error:
            outcome = f". {_NOTHING_CHANGED}" if verb == "write" else ""
            raise PlpError(f"cannot {verb} the journal {self.path}: {error}{outcome}") from None

    def require_open(self) -> None:
        """Raise a ``PlpError`` if the journal is closed, or if this process is a fork of the one that opened it."""
        if not self.close.alive:
            raise PlpError(f"the journal {self.path} is closed. Allocator.load opens it again")
        if os.getpid() != self._process:
            raise PlpError(f"the journal {self.path} belongs to the process from which this one was forked")

    def add_request(self, request: RequestRow) -> None:
        """Record one request. This runs for every decision, so it avoids the cost of ``_errors``."""
        try:
            self._connection.execute(_ADD_REQUEST, request)
        except sqlite3.Error as error:
            raise PlpError(f"cannot write the journal {self.path}: {error}. {_NOTHING_CHANGED}") from None

    def set_checkpoint(
        self,
        checkpoint: bytes,
        new_periods: list[bytes],
        kept_periods: int,
        requests: list[RequestRow] | None,
        declined: Iterable[int],
    ) -> None:
        """Replace the checkpoint, and change the other tables to match, in one transaction.

        Args:
            checkpoint: The new checkpoint.
            new_periods: The finished periods to add.
            kept_periods: How many of the latest finished periods to keep.
            requests: The requests that replace those in the table, or None to keep those.
            declined: The numbers, from 0, of the requests whose action becomes 0.
        """
        connection = self._connection
        with self._errors("write"), connection:
            connection.execute("BEGIN")
            connection.execute("UPDATE checkpoint SET archive = ?", (checkpoint,))
            connection.executemany(_ADD_PERIOD, zip(new_periods))
            connection.execute(
                "DELETE FROM periods WHERE id <= (SELECT max(id) FROM periods) - ?", (kept_periods,)
            )
            if requests is not None:
                connection.execute("DELETE FROM requests")
                connection.executemany(_ADD_REQUEST, requests)
            connection.executemany("UPDATE requests SET action = 0 WHERE id = ? + 1", zip(declined))

    def require_writable(self) -> None:
        """Make a write that changes nothing, and raise a ``PlpError`` if it fails."""
        with self._errors("write"):
            self._connection.execute(f"PRAGMA user_version = {VERSION}")

    def checkpoint(self) -> bytes:
        """Return the checkpoint."""
        with self._errors("read"):
            return b"".join(
                archive for (archive,) in self._connection.execute("SELECT archive FROM checkpoint")
            )

    def periods(self) -> Iterator[bytes]:
        """Yield the finished periods, oldest first."""
        with self._errors("read"):
            for (archive,) in self._connection.execute("SELECT archive FROM periods ORDER BY id"):
                yield archive

    def requests(self) -> list[RequestRow]:
        """Return the requests, oldest first."""
        columns = "clock, action, option_values, use_ends, resources, amounts"
        with self._errors("read"):
            return self._connection.execute(f"SELECT {columns} FROM requests ORDER BY id").fetchall()


def _create(path: Path, checkpoint: bytes, periods: Iterable[bytes], requests: Iterable[RequestRow]) -> None:
    """Write a new journal, which appears at ``path`` only once it is complete."""
    if path.exists() and path.stat().st_size:
        raise PlpError(
            f"the journal {path} already exists. To continue from it, call Allocator.load; to start afresh, delete it"
        )
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with closing(sqlite3.connect(draft)) as connection:
            connection.executescript("PRAGMA journal_mode = OFF;" + _SCHEMA)
            connection.execute("INSERT INTO checkpoint VALUES (?)", (checkpoint,))
            connection.executemany(_ADD_PERIOD, zip(periods))
            connection.executemany(_ADD_REQUEST, requests)
            connection.commit()
        Path(f"{path}-wal").unlink(missing_ok=True)  # It would belong to a journal that was deleted.
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _prepare(connection: sqlite3.Connection, path: Path) -> None:
    """Check that the database is a journal that this release can read, and set it up for quick writes."""
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise PlpError(f"{path}: not a plp-gym journal")
    if (version := connection.execute("PRAGMA user_version").fetchone()[0]) != VERSION:
        raise PlpError(
            f"{path}: journal format version {version}, but this release reads version {VERSION}; upgrade plp-gym"
        )
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = NORMAL")
    connection.execute(f"PRAGMA wal_autocheckpoint = {_PAGES_PER_SYNC}")
    connection.execute("PRAGMA journal_size_limit = 8000000")  # The log shrinks to this after a large write.


def _close(connection: sqlite3.Connection | None, lock: BaseFileLock, process: int) -> None:
    """Close the database, and release its lock."""
    if os.getpid() != process:
        # Closing in a forked child would delete the parent's write-ahead log, so Python must never free these.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object((connection, lock)))
        return
    if connection is not None:
        connection.close()
    lock.release()
