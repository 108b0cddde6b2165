"""Running the suite."""

from __future__ import annotations

import platform
import shutil
import sys
from contextlib import closing
from importlib import metadata
from pathlib import Path
from typing import Any

import plp_gym.suite.stored as stored
from plp_gym.envs.factory import setup_of
from plp_gym.evaluation import journal, workers
from plp_gym.evaluation.evaluate import episode_count
from plp_gym.evaluation.job import Job
from plp_gym.evaluation.players import Entries
from plp_gym.evaluation.records import Record
from plp_gym.evaluation.resume import changed_players, fingerprint
from plp_gym.formats.public.names import get
from plp_gym.offline.ceiling import quick_bound
from plp_gym.suite.entrants import entrants, players_for
from plp_gym.suite.leaderboard import Leaderboard
from plp_gym.suite.tasks import FIRST_SEED, SUITE, TASKS, Task, select
from plp_gym.support.checks import PlpError, choice, warn
from plp_gym.support.files import PathLike, writable
from plp_gym.support.progress import progress_bar
from plp_gym.support.types import Json

Key = tuple[str, int]  # a task, and the number of one of its markets
_SEEDS_APART = 1000  # between markets


def benchmark(
    policies: Entries = None,
    tasks: str | list[str] | None = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: bool | None = None,
    **interface: Any,
) -> Leaderboard:
    """Score policies on the fixed suite.

    Args:
        policies: what ``evaluate`` takes; by default every built-in policy that plays all problems. An entry
            may also be a function from a task's training environment to an agent, or to a list of agents from
            different training seeds.
        tasks: names of tasks or groups; by default all.
        jobs, scheduler, out, progress: as for ``evaluate``.
        interface: ``observation``, ``control``, ``block`` and ``reward``, for every environment.
    """
    for key in interface:
        choice("benchmark option", key, ["observation", "control", "block", "reward"])
    path, count = None if out is None else writable(out), workers.job_count(jobs)
    chosen, notes = select(tasks), list[str]()
    present = [task for task in chosen if _has_data(task, notes)]
    if not present:
        raise PlpError(f"no task can be run. {' '.join(notes)}")
    entered = entrants(policies, TASKS[0].test_envs(**interface)[0])
    header: Json = {
        "suite": SUITE,
        "asked": [task.name for task in chosen],
        "interface": interface,
        "entrants": [entrant.name for entrant in entered],
        "tasks": {},
    }
    work: dict[Key, Job] = {}
    for task in present:
        envs = task.test_envs(**interface)
        teams = {entrant.name: players_for(entrant, task, envs[0], interface, notes) for entrant in entered}
        players = [player for team in teams.values() for player in team]
        source = setup_of(envs[0]).source
        header["tasks"][task.name] = {
            "group": task.group,
            "markets": len(envs),
            "episodes": episode_count(source, task.episodes),
            "bound": quick_bound(source) if len(envs) == 1 else None,
            "players": {
                p.name: [name, p.information, fingerprint(p)] for name, team in teams.items() for p in team
            },
        }
        for market, env in enumerate(envs):
            seed = 0 if task.episodes is None else FIRST_SEED + _SEEDS_APART * market
            work[task.name, market] = Job(env.unwrapped, players, seed, extras=False)
    header.update(versions=_versions(), notes=notes)

    records = [] if path is None else _resume(path, header, work)
    done = {(record["task"], record["market"], record["episode"]) for record in records}
    todo = {
        key: [k for k in range(header["tasks"][key[0]]["episodes"]) if (*key, k) not in done] for key in work
    }
    finished = workers.records(work, todo, count, scheduler)
    total = len(done) + sum(map(len, todo.values()))
    with progress_bar("episodes", total, len(done), progress) as advance, closing(finished):
        for (name, market), record in finished:
            records.append({"task": name, "market": market, **record})
            if path is not None:
                journal.append(path, records[-1])
            advance("")
    return Leaderboard(header, records)


def _has_data(task: Task, notes: list[str]) -> bool:
    try:
        if task.data:
            get(task.data)
    except PlpError as error:
        notes.append(f"Left out: the task {task.name}, for want of its data: {error}.")
        return False
    return True


def _versions() -> dict[str, str]:
    optional = [name for name in ("torch", "stable_baselines3", "sb3_contrib") if name in sys.modules]
    packages = {name: metadata.version(name) for name in ("gymnasium", "numba", "numpy", "scipy", *optional)}
    return {"plp-gym": sys.modules["plp_gym"].__version__, "python": platform.python_version(), **packages}


def _resume(path: Path, header: Json, work: dict[Key, Job]) -> list[Record]:
    """The stored records that still hold. Policies whose code could have changed play them all again."""
    records: list[Record] = []
    if path.exists() and path.stat().st_size:
        before, records = stored.read(path)
        for key in ("suite", "asked", "interface", "entrants"):
            if before.get(key) != header[key]:
                cause = "tasks" if key == "asked" else "policies" if key == "entrants" else key
                raise PlpError(
                    f"{path} cannot be resumed: that run differs in its {cause}. Choose another path, or delete it"
                )
        stale = {
            key
            for key in {(r["task"], r["market"]) for r in records}
            if _is_stale(key, before, header, work, records)
        }
        if stale:
            shutil.copyfile(path, previous := path.with_name(path.name + ".previous"))
            names = ", ".join(sorted({name for name, _ in stale}))
            warn(
                f"{path} is not resumed for {names}: a policy now scores otherwise. The earlier run is "
                f"kept in {previous}"
            )
        records = [record for record in records if (record["task"], record["market"]) not in stale]
    journal.write_lines(path, stored.KIND, stored.VERSION, header, records)
    return records


def _is_stale(key: Key, before: Json, header: Json, work: dict[Key, Job], records: list[Record]) -> bool:
    old, new = (side["tasks"].get(key[0], {}).get("players", {}) for side in (before, header))
    if key not in work or old.keys() != new.keys():
        return True
    same_code = before.get("versions") == header["versions"]
    unsure = [
        p for p in work[key].players if not (same_code and new[p.name][2] and old[p.name] == new[p.name])
    ]
    own = {record["episode"]: record for record in records if (record["task"], record["market"]) == key}
    return bool(changed_players(work[key], unsure, own, sorted(own)))
