"""The training loop that all algorithms share: rounds, validation, checkpoints and resuming.

An agent's *record* is the JSON account of its training, which is saved in its file. The record's keys, and those of
the checkpoint's arrays, are part of the file's format.
"""

from __future__ import annotations

import importlib.util
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple, cast

import numpy as np

from plp_gym.agents import stored
from plp_gym.agents.agent import ANY, Agent, traits
from plp_gym.baselines.catalog import POLICIES, make, policy_from
from plp_gym.baselines.policy import Policy
from plp_gym.envs.factory import EnvLike, as_env, describe, require_train_extra, setup_of
from plp_gym.envs.wrappers import active_wrappers
from plp_gym.model.digests import digest
from plp_gym.sources.mixture import Mixture
from plp_gym.sources.source import Source
from plp_gym.support.checks import PlpError, choice, flag, integer, warn
from plp_gym.support.cores import job_count
from plp_gym.support.files import PathLike, writable
from plp_gym.support.progress import progress_bar
from plp_gym.support.seeds import Stream, user_seed
from plp_gym.support.types import Env, Json
from plp_gym.training.trainer import RunSetup, Trainer
from plp_gym.training.validation import Validation


class Algorithm(NamedTuple):
    """All that the training loop knows of an algorithm."""

    # The entry point of the function that takes a ``RunSetup``, and returns an ``AgentAndTrainer``.
    begin: str
    rounds: int  # The default number of rounds.
    validation_arrivals: int  # About how many arrivals the validation episodes have in all.
    baselines: tuple[str, ...]  # The policies that its agents are compared with.


_RIVALS = tuple(name for name, record in POLICIES.items() if record.is_rival)
_QUICK_RIVALS = tuple(name for name, record in POLICIES.items() if record.is_quick_rival)
ALGORITHMS = {
    "graph": Algorithm("plp_gym.training.graph:begin", 4, 20_000, _QUICK_RIVALS),
    "es": Algorithm("plp_gym.frozen.trainers:begin_es", 20, 50_000, _RIVALS),
    "ppo": Algorithm("plp_gym.frozen.trainers:begin_ppo", 40, 50_000, _RIVALS),
    "value": Algorithm("plp_gym.training.value:begin", 20, 50_000, _RIVALS),
}
_FIRST_VALIDATION_ARRIVALS = 100_000  # Runs whose record does not say were validated on this many.
_SHIPPED = tuple(name for name, record in POLICIES.items() if record.is_agent)
_RESUME_ADVICE = "Choose another path, or delete it"


def train(
    env: EnvLike | Sequence[EnvLike],
    algo: str | None = None,
    out: PathLike | None = None,
    *,
    rounds: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    start: str | PathLike | Agent | None = None,
    forecast: bool | None = None,
    jobs: int = -1,
) -> Agent:
    """Train an agent, and return the checkpoint that did best on the validation episodes.

    Training goes in rounds. Before the first and after each one, the agent is scored on fixed validation episodes,
    which no evaluation can draw. The agent that is returned is compiled, and needs no torch to play.

    Args:
        env: An environment, its name or a ``Source``; or a list of those, of any problems and sizes. Wrappers, the
            observation and the reward make no difference. Of a log, only the training part is used: the first three
            quarters of that part to train on, and the last quarter to validate on.
        algo: The algorithm. "graph" trains a network that prices each resource, by policy gradients. It is the
            default, unless ``out`` or ``start`` is an agent of another algorithm. "value" learns the value of one
            market's remaining capacity, and can earn a little more on short episodes. "es" and "ppo" remain from
            earlier releases. Only "graph" takes a list of environments.
        out: The agent's file, which is rewritten after each round. If it holds a run with the same settings, training
            resumes and gives the same agent as an unbroken run. If TensorBoard is installed, its logs go to the folder
            ``<out>.tensorboard``.
        rounds: The total number of rounds. A round of "graph" has 250,000 steps, and the default is 4. For "es" and
            "value" the default is 20, and for "ppo" it is 40. A larger number continues a finished run, and 0 gives
            the agent that training would start from.
        seed: The seed of the training. On one machine, the same seed gives the same agent.
        progress: Whether to report each round's validation score on standard error. It is on unless it is False.
        start: The agent to start from: "learned", "learned_online", or an agent that the same algorithm trained, or
            its path. By default, training starts from scratch.
        forecast: Whether the agent uses the forecast of the market that it plays. It then needs the horizon or a
            clock, and an ``Allocator`` needs its ``history``. By default, an agent that is trained from scratch
            uses none, and one from ``start`` or ``out`` uses one if it did before.
        jobs: The number of threads for "graph", or -1 for one on each core. The agent is the same for any number.

    Returns:
        The agent with the best validation score. Its ``record["curve"]`` lists the mean share of the LP optimum
        before training and after each round. ``record["baselines"]`` has the shares of some baselines on the same
        episodes, and ``record["baseline"]`` has the "name" and the "ratio" of the best of them.
        ``plp_gym.plots.learning_curve`` draws a "graph" agent's curve.

    Raises:
        PlpError: If a log has no training part, if the algorithm cannot learn this market or start from that agent,
            or if ``out`` holds a run with other settings.

    Example:
        >>> import gymnasium as gym
        >>> import plp_gym
        >>> env = gym.make("plp_gym/AdWords-v0", arrivals=500)
        >>> agent = plp_gym.train(env, rounds=1, progress=False)
        >>> untrained, trained = agent.record["curve"]
        >>> trained > untrained
        True

        A long run should have a file from which it can resume:

        >>> agent = plp_gym.train(env, out="agent.npz", rounds=100, start="learned")  # doctest: +SKIP
    """
    path = None if out is None else writable(out)
    saved, arrays = stored.read(path) if path is not None and path.exists() else (None, {})
    if saved is not None and not any(key.startswith("resume.") for key in arrays):
        raise PlpError(f"{path} cannot be resumed: it holds no training state. {_RESUME_ADVICE}")
    algo, agent = _algorithm_and_agent(algo, start, saved, path)
    if algo == "ppo":
        require_train_extra("--algo ppo")
    algorithm = ALGORITHMS[algo]
    rounds = integer("rounds", algorithm.rounds if rounds is None else rounds, 0)
    seed = user_seed(seed)
    threads = job_count(jobs)
    forecast = None if forecast is None else flag("forecast", forecast)
    envs = _environments(env, algo)
    sources = [_training_part(each) for each in envs]
    progress = progress is None or progress
    if progress:
        print("Preparing the validation episodes.", file=sys.stderr)

    fit_source, validation, record = _prepare(sources, algorithm, None if saved is None else saved.record)
    record["environment"]["made_with"] = "; ".join(map(describe, envs))
    record["seed"] = seed
    record["start"] = start and (start.name if isinstance(start, Policy) else Path(start).name)
    first_agent, trainer = resolve_name(algorithm.begin)(
        RunSetup(fit_source, record, agent, bool(forecast), threads)
    )
    if forecast is not None and forecast != (first_agent.information == "forecast"):
        origin = path if saved is not None else record["start"] or f"the agent of algo {algo!r}"
        raise PlpError(
            f"forecast={forecast} does not suit {origin}, which uses {'no' if forecast else 'a'} forecast"
        )
    agent_class = stored.network_class(first_agent.network)

    # All the agents of a run share one record, so the best of them has the whole curve.
    if saved is not None and path is not None:
        _resume(path, saved, arrays, record, trainer)
        best = saved
        initial = arrays["initial"]
        record = saved.record
    else:
        best = agent_class(trainer.weights(), record)
        initial = trainer.weights()
        ratios = validation.baseline_ratios(algorithm.baselines, best.information)
        ratio, name = max((ratio, name) for name, ratio in ratios.items())
        record.update(baselines=ratios, baseline={"name": name, "ratio": ratio})
        record.update(curve=[validation.ratio(best)], seconds=0.0)
        if "steps" in trainer.state:
            record["steps"] = [0]
    curve = record["curve"]
    baseline = record["baseline"]

    def checkpoint() -> None:
        """Write the best agent so far, with the initial weights and the trainer's latest state."""
        if path is not None:
            trainer_state = {f"resume.{key}": array for key, array in trainer.state.items()}
            stored.write(path, best, {"initial": initial, **trainer_state})

    checkpoint()
    if len(curve) - 1 > rounds:
        warn(
            f"{path} already has {len(curve) - 1} rounds, so rounds={rounds} trains nothing, and removes nothing"
        )
    if progress:
        resumed = f"Resuming after round {len(curve) - 1}. " if saved is not None else ""
        episodes = f"{len(validation)} episode{'s' * (len(validation) > 1)}"
        print(
            f"{resumed}Validation has {episodes}, with {validation.arrivals:,} arrivals in all.",
            file=sys.stderr,
        )
    with progress_bar("training", rounds, len(curve) - 1, progress) as advance, _tensorboard(path) as log:
        for done in range(len(curve) - 1, rounds):
            began = time.perf_counter()
            trainer.advance(done)
            agent = agent_class(trainer.weights(), record)
            ratio = validation.ratio(agent)
            if ratio > max(curve):
                best = agent
            curve.append(ratio)
            if "steps" in record:
                record["steps"].append(int(trainer.state["steps"]))
            record["seconds"] += time.perf_counter() - began
            checkpoint()
            log(done + 1, {"agent": ratio, "best_baseline": baseline["ratio"]})
            advance(
                f"round {done + 1}/{rounds}: validation {ratio:.2%}, best {max(curve):.2%}; "
                f"{baseline['name']} has {baseline['ratio']:.2%}"
            )
    return best


def _algorithm_and_agent(
    algo: str | None, start: str | PathLike | Agent | None, saved: Agent | None, path: Path | None
) -> tuple[str, Agent | None]:
    """Return the name of the algorithm, and the agent that is resumed or started from, if there is one."""
    if algo is not None:
        choice("algo", algo, ALGORITHMS)
    if saved is not None:
        if algo not in (None, saved.algo):
            raise PlpError(
                f"{path} cannot be resumed: it was trained with --algo {saved.algo}. {_RESUME_ADVICE}"
            )
        return saved.algo, saved
    if start is None:
        return algo or "graph", None
    # Evolution strategies can train only the shipped agents' earlier networks.
    agent: Any = make(str(start), revision=1) if algo == "es" and start in _SHIPPED else policy_from(start)
    label = start.name if isinstance(start, Policy) else str(start)
    if getattr(agent, "algo", None) not in ("graph", "es"):
        is_from_sb3 = hasattr(agent, "predict") or getattr(agent, "algo", None) == "sb3"
        advice = (
            ". A model has another network, even after plp_gym.sb3.export, so continue it with model.learn"
        )
        raise PlpError(
            f"start={label!r} must be learned, learned_online, or an agent that the algo graph or es trained"
            f"{advice if is_from_sb3 else ''}"
        )
    if algo not in (None, agent.algo):
        raise PlpError(
            f"start={label!r} was trained with algo {agent.algo}, so algo {algo} cannot start from it"
        )
    return agent.algo, agent


def _environments(env: EnvLike | Sequence[EnvLike], algo: str) -> list[Env]:
    """Return the environments to train on, from one or a list."""
    given = list(env) if isinstance(env, list | tuple) else [cast(EnvLike, env)]
    if not given:
        raise PlpError("train got an empty list of environments")
    if len(given) > 1 and algo != "graph":
        raise PlpError(f"algo {algo!r} trains on one environment. Only the algo 'graph' takes a list")
    return [as_env(each) for each in given]


def _training_part(env: Env) -> Source:
    """Return the part of an environment's source on which an agent may train."""
    if ignored := active_wrappers(env):
        warn(f"train plays the environment's source itself, and ignores its wrappers: {', '.join(ignored)}")
    source = setup_of(env).source.training_part()
    if source is None:
        raise PlpError(
            "this log has no training part, because all of it is to be scored. Load it with split=0.5 (on the command "
            "line, --set split=0.5) to train on its first half"
        )
    return source


def _prepare(
    sources: list[Source], algorithm: Algorithm, saved_record: Json | None
) -> tuple[Source, Validation, Json]:
    """Return the source to train on, the validation episodes, and the beginning of the agent's record.

    A resumed run keeps the validation that its ``saved_record`` describes, so that its scores stay comparable. A
    record without "validation_arrivals" is from a run that held no part of its source out for validation.
    """
    held_out = saved_record is None or "validation_arrivals" in saved_record
    fit_sources, validation_sources = zip(
        *(source.fit_and_validation() if held_out else (source, source) for source in sources)
    )
    default_budget = algorithm.validation_arrivals if held_out else _FIRST_VALIDATION_ARRIVALS
    budget = (saved_record or {}).get("validation_arrivals", default_budget)
    lengths = [max(source.sample(Stream.FORECAST.seed()).arrivals, 1) for source in fit_sources]
    episodes = [int(np.clip(budget // len(sources) // length, 2, 200)) for length in lengths]
    validation = Validation(validation_sources, episodes)

    first, *others = (traits(source.problem, source.market) for source in sources)
    environment = {
        key: value if all(other[key] == value for other in others) else ANY for key, value in first.items()
    }
    environment["validation_optimum"] = validation.fingerprint
    environment["data_digest"] = _digest_of_data(sources)
    record = {"environment": environment, "validation_arrivals": budget, "arrivals": max(lengths)}
    record["validation_episodes"] = len(validation)
    return Mixture(fit_sources) if others else fit_sources[0], validation, record


def _digest_of_data(sources: list[Source]) -> str:
    """Return hashes of the real data that the sources replay, by which a resumed run notices a corrected log."""
    logs = [
        source.source_of(member).unvaried()
        for source in sources
        if source.replays_real_data
        for member in range(source.member_count or 1)
    ]
    return " ".join(digest(episode) for log in logs for episode in log.recorded_episodes())


def _resume(path: Path, saved: Agent, arrays: dict[str, np.ndarray], record: Json, trainer: Trainer) -> None:
    """Load a checkpoint's state into the trainer, or raise if that run's settings differ from ``record``."""
    environment = record["environment"]
    saved_environment = saved.record["environment"]
    saved_seed = saved.record.get("seed")
    saved_start = saved.record.get("start")
    same_optimum = np.isclose(
        environment["validation_optimum"],
        saved_environment.get("validation_optimum", np.nan),
        rtol=1e-6,
        atol=0,
    )
    trained_on = saved_environment.get("made_with")
    same_setting = trained_on == environment["made_with"]
    same_traits = all(
        environment[key] == saved_environment[key] for key in ("problem", "free_disposal", "horizon")
    )
    same_data = saved_environment.get("data_digest", environment["data_digest"]) == environment["data_digest"]
    same_episodes = same_traits and same_optimum and same_data
    state = {key.removeprefix("resume."): array for key, array in arrays.items() if key.startswith("resume.")}
    conflicts = {
        f"it has seed {saved_seed}": saved_seed != record["seed"],
        f"it started from {saved_start or 'scratch'}": saved_start != record["start"],
        f"it was trained on {trained_on}": not same_episodes and not same_setting,
        "the source's arrivals, capacities or rules have changed since it was trained": not same_episodes,
    }
    for cause, found in conflicts.items():
        if found:
            raise PlpError(f"{path} cannot be resumed: {cause}. {_RESUME_ADVICE}")
    trainer.state = state


@contextmanager
def _tensorboard(path: Path | None) -> Iterator[Callable[[int, dict[str, float]], None]]:
    """Yield a function that logs a round's validation ratios to ``<path>.tensorboard``.

    The function does nothing if there is no path, or if TensorBoard is not installed.
    """
    if path is None or importlib.util.find_spec("tensorboard") is None:
        yield lambda step, ratios: None
        return
    from tensorboard.summary import Writer  # Unlike torch's writer, this needs no torch.

    writer = Writer(f"{path}.tensorboard")

    def log(step: int, ratios: dict[str, float]) -> None:
        for name, ratio in ratios.items():
            writer.add_scalar(f"validation/{name}", ratio, step)
        writer.flush()

    try:
        yield log
    finally:
        writer.close()
