"""The sections on training, and on the cost of a market's size."""

from __future__ import annotations

import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from timing import Rows, race

import plp_gym

STEPS = 1_000_000


def _timed_training(**settings: Any) -> tuple[dict, float, float]:
    """Train on a new Routing environment, and return the record, the CPU seconds and the elapsed seconds."""
    began, cpu_began = time.perf_counter(), time.process_time()
    record = plp_gym.train("Routing", progress=False, **settings).record
    return record, time.process_time() - cpu_began, time.perf_counter() - began


def _ppo_run() -> tuple[float, float | None]:
    """Return MaskablePPO's steps for each CPU second, and its CPU seconds until it had mirror_descent's score."""
    import torch
    from sb3_contrib import MaskablePPO

    class Timed(plp_gym.sb3.ScoreCallback):
        scoring = 0.0
        reached: float | None = None

        def _record_score(self) -> None:
            now = time.process_time()
            super()._record_score()
            if self.reached is None and self.scores[-1] >= self.baselines["mirror_descent"]:
                self.reached = now - began - self.scoring
            self.scoring += time.process_time() - now

    torch.set_num_threads(1)
    env = gym.make("plp_gym/Routing-v0", observation="graph", reward="regret")
    settings = plp_gym.sb3.ppo_settings(env)
    MaskablePPO(
        plp_gym.sb3.GraphPolicy, plp_gym.make_sb3_vec(env, 2), **settings | {"batch_size": 500}
    ).learn(1)
    model = MaskablePPO(plp_gym.sb3.GraphPolicy, plp_gym.make_sb3_vec(env, 64), seed=1000, **settings)
    scores = Timed(env, ["mirror_descent"], every=STEPS // 20, verbose=0)
    began = time.process_time()
    model.learn(STEPS, callback=scores)
    return model.num_timesteps / (time.process_time() - began - scores.scoring), scores.reached


def training() -> Rows:
    _timed_training(rounds=1)  # This compiles.
    record, cpu_seconds, one_thread = min((_timed_training(jobs=1) for _ in range(2)), key=lambda run: run[1])
    ours = record["steps"][-1] / cpu_seconds
    theirs, their_seconds = _ppo_run()
    cells = f"{ours:,.0f} steps a CPU second", f"MaskablePPO {theirs:,.0f}", f"{ours / theirs:.1f}x"
    yield "train on Routing, a million steps", *cells, "10x", ours >= 10 * theirs

    rounds = int(np.argmax(np.array(record["curve"]) >= record["baselines"]["mirror_descent"]))
    assert rounds, "the agent never had mirror_descent's score"
    _, seconds, _ = _timed_training(jobs=1, rounds=rounds)
    peer = "MaskablePPO never" if their_seconds is None else f"MaskablePPO {their_seconds:.0f} CPU s"
    ratio = "" if their_seconds is None else f"{seconds / their_seconds:.2f}x the time"
    yield "the same, until it has mirror_descent's score", f"{seconds:.1f} CPU s", peer, ratio, "", None

    threaded_record, _, two_threads = min((_timed_training(jobs=2) for _ in range(2)), key=lambda run: run[2])
    assert threaded_record["curve"] == record["curve"]
    cells = (
        f"{two_threads:.1f} s",
        f"one thread {one_thread:.1f} s",
        f"{two_threads / one_thread:.2f}x the time",
    )
    yield "a million steps on two threads", *cells, "", None


def _episode(resources: int, calendar: bool) -> plp_gym.Instance:
    """Return 5,000 arrivals that each have four options among this many resources."""
    arguments = {"arrivals": 5000, "advertisers": resources, "flights": 0.5 * calendar, "calendar": calendar}
    return gym.make("plp_gym/DisplayAds-v0", types=resources, **arguments).unwrapped.source.sample(0)


def _seconds_per_step(uses: int) -> float:
    options = [(1.0, dict.fromkeys(range(first, first + 4), 1)) for first in range(0, uses, 4)]
    source = plp_gym.Instance.from_options([50] * uses, [options] * 200)
    env = gym.make(
        "plp_gym/Packing-v0", source=source, observation="graph", max_uses=uses, max_options=len(options)
    ).unwrapped
    env.reset(seed=0)
    ((seconds, _),) = race(partial(env.step, 0), rounds=100)
    return seconds


def market_size() -> Rows:
    from sb3_contrib import MaskablePPO

    model = MaskablePPO(plp_gym.sb3.GraphPolicy, gym.make("plp_gym/Routing-v0", observation="graph"))
    with tempfile.TemporaryDirectory() as folder:
        exported = plp_gym.sb3.export(model, Path(folder, "agent.npz"))
    for what, policy, calendar in (
        ("learned_online", "learned_online", False),
        ("learned_online with a calendar", "learned_online", True),
        ("an exported GraphPolicy", exported, False),
    ):
        contenders = [partial(plp_gym.run, policy, _episode(size, calendar)) for size in (10_000, 100)]
        large, small = (1e6 * seconds / 5000 for seconds, _ in race(*contenders))
        cells = f"{large:.1f} µs", f"100 resources: {small:.1f} µs", f"{large / small:.1f}x the time"
        yield f"a decision of {what}, 10,000 resources", *cells, "", None
    large, small = map(_seconds_per_step, (6400, 640))
    cells = f"{1e6 * large:,.0f} µs", f"640 uses: {1e6 * small:,.0f} µs", f"{large / small:.1f}x the time"
    yield "a step of the graph observation, 6,400 uses", *cells, "13x", large <= 13 * small
