"""Telling what kind of table a file or an object is, without loading pyarrow."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path

from plp_gym.support.checks import PlpError

# The bytes with which each kind of binary file begins.
_MAGIC = {
    b"PAR1": "Parquet",
    b"ARROW1": "Arrow",
    b"\xff\xff\xff\xff": "Arrow stream",
    b"\xd0\xcf\x11\xe0": "workbook",
}
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def is_frame(thing: object) -> bool:
    """Return whether the object is a pandas or polars frame, or an Arrow table, without importing those libraries."""
    kind = type(thing)
    return (
        hasattr(kind, "columns")
        or hasattr(kind, "column_names")
        or (hasattr(kind, "__arrow_c_stream__") and not hasattr(kind, "to_frame"))
        or "columns" in getattr(thing, "__dict__", ())
    )


def is_hidden(file: Path, folder: Path) -> bool:
    """Return whether the name of a file, or of a folder between it and ``folder``, begins with "." or "_"."""
    return any(part[0] in "._" for part in file.relative_to(folder).parts)


def parquet_files(folder: Path) -> list[Path]:
    """Return the Parquet files under a folder, in natural order: "part-2" comes before "part-10".

    Files and folders whose names begin with "." or "_" are skipped.
    """

    def natural_order(file: Path) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(file))

    visible = (file for file in folder.rglob("*") if not is_hidden(file, folder))
    return sorted(
        (file for file in visible if file.is_file() and binary_kind(file) == "Parquet"), key=natural_order
    )


def binary_kind(path: Path) -> str | None:
    """Return the kind of a binary file, judged by its content or else by its suffix.

    The kind is "Parquet" (also for a folder of such files), "Arrow", "Arrow stream", "workbook", or "instance" for
    a saved instance. It is None for text, whether compressed or not.
    """
    if path.is_dir():
        return "Parquet" if parquet_files(path) else None
    try:
        with path.open("rb") as file:
            head = file.read(8)
        if head.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                members = set(archive.namelist())
            if members & _WORKBOOK_MEMBERS or "header.npy" in members:
                return "instance" if "header.npy" in members else "workbook"
    except (OSError, zipfile.BadZipFile):
        head = b""
    by_name = {".npz": "instance", ".xlsx": "workbook"}.get(path.suffix.lower())
    return next((kind for magic, kind in _MAGIC.items() if head.startswith(magic)), by_name)


class NoCapacities(PlpError):
    """The error raised when a table was given no capacities, and no file of capacities lies beside it."""
