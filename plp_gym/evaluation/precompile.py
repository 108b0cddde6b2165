"""Filling the cache of compiled code in other processes: all of it for ``plp-gym compile``, or a part during a run.

A *task* is a small use of the package, which compiles what larger uses of the same kind need. Each runs in a new Python
process that imports only this package. Unlike ``multiprocessing``, that is safe in a notebook and in a script without a
main guard.
"""

from __future__ import annotations

import json
import multiprocessing
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

import plp_gym
from plp_gym.baselines.catalog import POLICIES, make, names, registered_name
from plp_gym.baselines.compiled import active_policy, needs_compiling
from plp_gym.baselines.play import run
from plp_gym.baselines.policy import Policy
from plp_gym.envs.factory import as_env, setup_of
from plp_gym.envs.registry import PROBLEMS, env_id
from plp_gym.model.instance import Instance
from plp_gym.support import uncompiled
from plp_gym.support.checked_files import cache_folder, is_writable
from plp_gym.support.checks import PlpError
from plp_gym.support.cores import job_count
from plp_gym.support.progress import progress_bar
from plp_gym.support.types import Keywords

Task = tuple[str, str]  # the name of a function in _TASKS, and its argument
_PROGRAM = (
    "import json, sys; sys.path[:], tasks = json.loads(sys.argv[1]); "
    "from plp_gym.evaluation.precompile import run_tasks; run_tasks(tasks)"
)
_ARRIVALS = 60
_OBSERVATIONS = "full", "features", "signals", "online_signals", "graph"


def _play(name: str, **options: Any) -> None:
    """Compile what ``evaluate`` needs to play a policy on a market with these options."""
    policy = make(name)
    episode = setup_of(as_env(POLICIES[name].compiled_on, arrivals=_ARRIVALS, **options)).source.sample(0)
    run(policy, episode)
    if (active := active_policy(policy)) is not None:
        active.prices()


def _use_policy(name: str) -> None:
    """Compile a policy for whole episodes, and for live requests in periods."""
    _play(name)
    with suppress(PlpError):  # Not every policy can play with a calendar, or in periods.
        _play(name, flights=0.5, calendar=True)
    with suppress(PlpError):
        source = setup_of(as_env("DisplayAds", arrivals=_ARRIVALS)).source
        capacities = source.market.capacities.tolist()
        live = plp_gym.Allocator(name, capacities, free_disposal=True, history=source, period="1D")
        live.decide([(1.0, {0: 1})], at="2026-03-02")


def _step(observation: str) -> None:
    """Compile the single and the vector environment for one kind of observation."""
    import gymnasium as gym

    # The first steps normally run as plain Python, which would leave the cache empty.
    uncompiled.ALLOWED_SECONDS = 0
    options: Keywords = {"arrivals": _ARRIVALS, "observation": observation}
    for reward in ("value", "regret") if observation == "graph" else ("value",):
        env = gym.make(env_id("Routing"), reward=reward, **options)
        env.reset(seed=0)
        env.step(1)
        envs = gym.make_vec(env_id("Routing"), 2, reward=reward, **options)
        envs.reset(seed=0)
        envs.step(np.ones(2, np.int64))


def _train(kind: str) -> None:
    """Compile the trainer, for markets with or without a calendar."""
    env = as_env("DisplayAds", arrivals=_ARRIVALS, flights=0.5, calendar=kind == "with a calendar")
    plp_gym.train(env, rounds=1, forecast=True, progress=False, jobs=1)


def _route_over_all_paths(name: str) -> None:
    plp_gym.evaluate(as_env("Routing", arrivals=_ARRIVALS, paths="all"), [name], episodes=1, progress=False)


def _evaluate(problem: str) -> None:
    plp_gym.evaluate(problem, ["greedy", "forecast_prices"], episodes=1, progress=False)


_TASKS = {
    "playing": _play,
    "playing with a calendar": lambda name: _play(name, flights=0.5, calendar=True),
    "the policy": _use_policy,
    "the observation": _step,
    "the problem": _evaluate,
    "training": _train,
    "all paths with": _route_over_all_paths,
}


def run_tasks(tasks: Sequence[Task]) -> None:
    """Run tasks in this process."""
    for kind, argument in tasks:
        _TASKS[kind](argument)


def _command(tasks: Sequence[Task]) -> list[str]:
    """Return the command of a process that runs the tasks with this process's copy of the package."""
    return [sys.executable, "-W", "ignore", "-c", _PROGRAM, json.dumps([[*map(str, sys.path)], tasks])]


def _tasks_for_everything() -> list[Task]:
    """Return the tasks of ``plp-gym compile``."""
    # The agents take longest, so they go first.
    policies = sorted(names(), key=lambda name: not POLICIES[name].is_agent)
    tasks = [("the policy", name) for name in policies]
    tasks += [("the observation", name) for name in _OBSERVATIONS]
    tasks += [("all paths with", name) for name in ("learned", "greedy", "mirror_descent")]
    tasks += [("training", kind) for kind in ("without a calendar", "with a calendar")]
    tasks += [("the problem", name) for name in PROBLEMS]
    return tasks


def fill_cache(jobs: int | None) -> None:
    """Compile the policies, the environments, the trainer and the LP in ``jobs`` processes, or one on each core."""
    if not is_writable():
        raise PlpError(
            f"cannot write to {cache_folder()}. Set NUMBA_CACHE_DIR to a folder that can be written"
        )
    tasks = _tasks_for_everything()
    pool = ThreadPoolExecutor(jobs or job_count(-1))
    try:
        running = {pool.submit(subprocess.run, _command([task]), capture_output=True): task for task in tasks}
        with progress_bar("compiling", len(tasks), 0, show=True) as advance:
            for count, finished in enumerate(as_completed(running), 1):
                label = " ".join(running[finished])
                if finished.result().returncode:
                    cause = finished.result().stderr.decode(errors="replace").strip().rpartition("\n")[2]
                    raise PlpError(f"compiling {label} failed: {cause}")
                advance(f"{count} of {len(tasks)}: {label}")
    finally:
        pool.shutdown(cancel_futures=True)


def is_slow_to_compile(policy: Policy) -> bool:
    """Tell whether a policy is one of the shipped agents, whose kernels take the longest to compile."""
    name = registered_name(policy)
    return name is not None and POLICIES[name].is_agent


@contextmanager
def compiling_ahead(policies: Sequence[Any], instance: Instance) -> Iterator[None]:
    """Compile these policies on spare cores, from last to first, while the block plays them from first to last.

    ``instance`` is like the episodes that the block plays. The block waits for any kernel that another process is
    compiling, and compiles the rest itself. So it does not matter if those processes fail. They are ended with the
    block; if this process is killed, they finish their tasks first.
    """
    kind = "playing" if instance.windows is None else "playing with a calendar"
    to_compile = [registered_name(policy) for policy in reversed(policies) if needs_compiling(policy)]
    tasks = [(kind, POLICIES[name].compiled_as or name) for name in to_compile if name is not None]
    is_worker = multiprocessing.parent_process() is not None
    can_help = tasks and instance.bundles.network is None and not is_worker and not hasattr(sys, "frozen")
    count = min(job_count(-1) - 1, len(tasks)) if can_help and is_writable() else 0
    helpers = []
    try:
        with suppress(OSError):
            for k in range(count):
                silent = subprocess.DEVNULL
                helpers.append(
                    subprocess.Popen(_command(tasks[k::count]), stdin=silent, stdout=silent, stderr=silent)
                )
        yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()
