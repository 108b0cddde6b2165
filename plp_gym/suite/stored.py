"""The benchmark's file: a versioned header line, then a line of JSON for each episode as it finishes."""

from __future__ import annotations

import json
from pathlib import Path

from plp_gym.evaluation import journal
from plp_gym.evaluation.evaluate import load_results as load_evaluation
from plp_gym.evaluation.records import LP, Record
from plp_gym.evaluation.results import Results
from plp_gym.suite.leaderboard import Leaderboard
from plp_gym.support.checks import PlpError
from plp_gym.support.files import PathLike
from plp_gym.support.types import Json

KIND, VERSION = "benchmark", 1


def read(path: PathLike) -> tuple[Json, list[Record]]:
    def check(header: Json, record: Record) -> None:
        for name in (LP, *header["tasks"][record["task"]]["players"]):
            float(record["scores"][name]["value"] + record["market"] + record["episode"])

    return journal.read_lines(path, KIND, VERSION, check)


def load_results(path: PathLike) -> Results | Leaderboard:
    """What a run of ``evaluate`` or ``benchmark`` with ``out=path`` has finished."""
    try:
        with Path(path).open("rb") as file:
            ours = json.loads(file.readline())["format"] == f"plp-gym {KIND}"
    except (OSError, ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        return load_evaluation(path)
    header, records = read(path)
    try:
        return Leaderboard(header, records)
    except (KeyError, TypeError, ValueError) as error:
        raise PlpError(f"{path}: the results are damaged ({error!r})") from None
