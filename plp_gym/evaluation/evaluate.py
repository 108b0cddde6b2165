"""``evaluate``, which plays several policies on the same episodes and scores each against the LP optimum."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

from plp_gym.baselines.catalog import POLICIES, registered_name
from plp_gym.baselines.policy import fingerprint
from plp_gym.envs.factory import EnvLike, as_env, describe, setup_of
from plp_gym.envs.wrappers import active_wrappers, copy_for_scoring
from plp_gym.evaluation.frontier import frontier
from plp_gym.evaluation.job import Job
from plp_gym.evaluation.players import Entries, create_players, is_sb3
from plp_gym.evaluation.results import Results
from plp_gym.evaluation.runs import Run, header_at, versions
from plp_gym.offline.ceiling import quick_bound
from plp_gym.results import journal
from plp_gym.results.delivery import Decision, Delivery
from plp_gym.results.labels import labels_for_resuming
from plp_gym.results.scores import warnings_of
from plp_gym.sources.source import Source
from plp_gym.support.checks import integer, warn
from plp_gym.support.cores import job_count
from plp_gym.support.files import PathLike, writable, write_csv
from plp_gym.support.seeds import user_seed
from plp_gym.support.types import Json

_DEFAULT_EPISODES = 30


def evaluate(
    env: EnvLike,
    policies: Entries = None,
    episodes: int | None = None,
    seed: int = 0,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: bool | None = None,
    delivery: PathLike | bool = False,
    decisions: PathLike | bool = False,
) -> Results:
    """Compare policies on the same episodes, and score each as a share of the LP optimum.

    The LP optimum of an episode is the most that could be earned in it with hindsight, if options could be taken
    in part. Scores are always the true value earned, whatever reward the environment gives.

    Args:
        env: what to play. It can be a plp-gym environment, with or without Gymnasium wrappers; a problem's name,
            such as "DisplayAds"; a ``Source``, such as ``load`` returns; or an ``Instance``. It can also be a
            Stable-Baselines3 ``VecEnv``, such as ``VecNormalize.load(path, envs)``. Models and functions then act
            through its wrappers, with normalisation frozen. Episodes are played on copies, so ``env`` is unchanged.
        policies: one policy, a list of them, or a mapping from labels to them. Each can be a built-in policy's
            name, a saved agent's path, a ``Policy`` object, a Stable-Baselines3 model, or a function from an
            observation to an action. By default all applicable built-in policies play, except the slow ones,
            and a note names the others.

            Models and functions act through the environment's wrappers and its ``control``, while a ``Policy``
            always decides on each arrival. A model that still has its training environment is scored under that
            environment's ``VecEnv`` wrappers. If an object has a ``reset()`` method, it is called before each
            episode. A function with the attribute ``batched = True`` gets the observations of many episodes at
            once, and returns an action for each.
        episodes: the number of episodes. The default is 30. For a log that is replayed as it is, the default is 1,
            and for a log with periods, each period is played once.
        seed: the seed of the first episode. Episode ``k`` is the episode of ``env.reset(seed=seed + k)``.
        jobs: the number of worker processes, or -1 for one on each core. Results are the same for any number,
            unless your own code is random or remembers earlier episodes. A killed worker's episodes are run again.
        scheduler: the address of a Dask scheduler, whose workers then play the episodes. This needs the ``dask``
            extra, and the workers need plp-gym.
        out: the path of a file that stores each episode as it finishes, and that ``load_results`` reads. If the
            file exists, the run resumes from it, and a larger ``episodes`` extends it.

            Before resuming, the data of every stored episode is checked. To detect changed policies, a built-in one
            or a saved agent replays one stored episode, and a policy of your own replays all of them.
            If the data or the score of a policy or model has changed, the run is refused. A function may simply be
            random, so if its score has changed, the run starts afresh with a warning, and the old file is kept as
            ``<out>.previous``.
        progress: whether to show a progress bar. By default it is shown on a terminal and in a notebook.
        delivery: True keeps what each resource received in each episode, for ``Results.delivery``. A path also
            writes that table as CSV.
        decisions: True keeps the decision on each arrival, for ``Results.decisions``. A path also writes that table
            as CSV.

    Returns:
        The ``Results``. They print as a table, and ``results[name]`` gives one policy's scores.

    Raises:
        PlpError: if an argument is invalid, if a policy that you named cannot play this environment, or if ``out``
            holds a different run.

    Example:
        >>> import gymnasium as gym
        >>> import plp_gym
        >>> env = gym.make("plp_gym/DisplayAds-v0", arrivals=100)
        >>> results = plp_gym.evaluate(env, ["greedy", "pd_avg"], episodes=3, progress=False)
        >>> [row.name for row in results.policies]
        ['greedy', 'pd_avg']
        >>> len(results["greedy"].values)
        3
        >>> 0 < results["greedy"].mean_ratio <= 1
        True
    """
    stack = None
    if is_sb3(env, "vec_env.base_vec_env", "VecEnv"):
        from stable_baselines3.common.vec_env import VecEnv

        from plp_gym.evaluation.sb3 import WrapperStack, single_env

        envs = cast(VecEnv, env)
        env = single_env(envs)
        stack = WrapperStack(envs)
    env = as_env(env)
    source = setup_of(env).source
    count = episode_count(source, episodes)
    jobs = job_count(jobs)
    table_paths = checked_paths(delivery, decisions)
    path = None if out is None else writable(out)
    players, notes = create_players(policies, env, stack)
    stored_labels = [name for name, _ in header_at(path, journal.RESULTS).get("policies", [])]
    labels = labels_for_resuming([player.name for player in players], stored_labels)
    players = [replace(player, name=label) for player, label in zip(players, labels)]
    # Wrappers that only watch are dropped, because they may hold things that cannot be copied.
    env_copy = copy_for_scoring(env if active_wrappers(env) else env.unwrapped)
    job = Job(env_copy, players, user_seed(seed), keep_outcomes=bool(delivery or decisions))
    if source.replays_real_data and source.training_part() is source:
        notes.append(
            "These episodes come from the log's training part, so forecasts and trained agents may have seen them."
        )
    if source.market.untold_windows is not None:
        notes.append(
            "The policies were not told when the resources open and close. Set calendar=True to tell them."
        )
    header = header_of(job, notes)
    run = Run(journal.RESULTS, header, jobs={(): job}, counts={(): count})
    records = run.play(path, jobs, scheduler, progress)
    built_in = filter(None, (registered_name(player.actor) for player in players))
    has_frontier = any(POLICIES[name].has_frontier for name in built_in)
    results = Results(
        header,
        records,
        frontier=partial(frontier, replace(job, players=[])) if has_frontier else None,
    )
    for note in warnings_of(results):
        warn(note)
    write_tables(results, *table_paths)
    return results


def header_of(job: Job, notes: list[str]) -> Json:
    """Return the header of a run that has one job. It is stored as the first line of the run's file."""
    source = setup_of(job.env).source
    return {
        "environment": describe(job.env),
        "title": describe(job.env, plainly=True),
        "optimum": source.optimum,
        "seed": job.seed,
        "policies": [[player.name, player.information] for player in job.players],
        "informed": {player.name: player.informed for player in job.players if player.informed},
        "markets": source.member_count,
        "serial": bool(source.scored_periods),
        "fingerprints": [fingerprint(player.actor) for player in job.players],
        "bound": quick_bound(source),
        "versions": versions(),
        "notes": notes,
    }


def checked_paths(*paths: PathLike | bool) -> list[Path | None]:
    """Return each argument as a path that has been checked to be writable, or as None if it is only a flag."""
    return [None if isinstance(path, bool | None) else writable(path) for path in paths]


def write_tables(results: Results, delivery: Path | None, decisions: Path | None) -> None:
    """Write the delivery table and the decisions table as CSV. A table whose path is None is skipped."""
    if delivery is not None:
        write_csv(delivery, Delivery._fields, results.delivery())
    if decisions is not None:
        write_csv(decisions, Decision._fields, results.decisions())


def episode_count(source: Source, episodes: int | None) -> int:
    """Return how many episodes to play: the user's ``episodes`` after checking, or else the source's default."""
    periods = source.scored_periods
    if episodes is None:
        episodes = periods or (1 if source.fixed else _DEFAULT_EPISODES)
    count = integer("episodes", episodes, 1, 1e7)
    if periods and count > periods and source.source_of(0).fixed:
        warn(f"episodes={count} is more than the {periods} periods, so each is played once")
        return periods
    return count
