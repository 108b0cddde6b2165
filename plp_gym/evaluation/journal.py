"""The results file: a versioned header line, then a line of JSON for each episode as it finishes."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path

from plp_gym.evaluation.records import LP, Record
from plp_gym.support.checks import PlpError
from plp_gym.support.files import PathLike, atomic, check_version
from plp_gym.support.types import Json

KIND, VERSION = "results", 1


def read(path: PathLike) -> tuple[Json, dict[int, Record]]:
    """The header and the records by episode."""

    def check(header: Json, record: Record) -> None:
        record["episode"] = int(record["episode"])
        for name in (*dict(header["policies"]), LP):
            for key in ("value", "seconds", "utilisation"):
                float(record["scores"][name][key])

    header, records = read_lines(path, KIND, VERSION, check)
    return header, {record["episode"]: record for record in records}


def read_lines(
    path: PathLike, kind: str, version: int, check: Callable[[Json, Record], None]
) -> tuple[Json, list[Record]]:
    """A last line that a crash cut short is not a record."""
    try:
        lines = Path(path).read_bytes().split(b"\n")
    except OSError as error:
        raise PlpError(f"{path}: cannot be read ({error.strerror})") from None
    try:
        header = json.loads(lines[0])
    except ValueError:
        header = None
    check_version(path, header, kind, version)
    records = []
    for number, line in enumerate(lines[1:-1], 2):
        try:
            records.append(json.loads(line))
            check(header, records[-1])
        except (KeyError, TypeError, ValueError) as error:
            raise PlpError(f"{path}, line {number}: the record is damaged ({error!r})") from None
    return header, records


def write_lines(path: PathLike, kind: str, version: int, header: Json, records: Iterable[Record]) -> None:
    with atomic(path) as file:
        file.writelines(map(_line, ({"format": f"plp-gym {kind}", "version": version, **header}, *records)))


def append(path: PathLike, record: Record) -> None:
    with open(path, "a", encoding="utf-8") as file:
        file.write(_line(record))
        file.flush()
        os.fsync(file.fileno())


def _line(record: Record) -> str:
    return json.dumps({key: value for key, value in record.items() if key != "outcomes"}) + "\n"
