"""Telling what kind of table a file or an object is, without loading pyarrow."""

from __future__ import annotations

import zipfile
from pathlib import Path

_MAGIC = {b"PAR1": "Parquet", b"ARROW1": "Arrow", b"\xd0\xcf\x11\xe0": "workbook"}
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def is_frame(thing: object) -> bool:
    """A pandas or polars frame, or an Arrow table."""
    kind = type(thing)
    return (
        hasattr(kind, "columns")
        or hasattr(kind, "column_names")
        or "columns" in getattr(thing, "__dict__", ())
    )


def binary_kind(path: Path) -> str | None:
    """ "Parquet", "Arrow", "workbook" or "instance"; None for text, compressed or not."""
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
