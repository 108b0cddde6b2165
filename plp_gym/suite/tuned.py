"""Tuned mirror descent, which shows how much of a forecast policy's lead is due only to better constants."""

from __future__ import annotations

from itertools import product

import numpy as np

from plp_gym.baselines.catalog import make
from plp_gym.baselines.play import run
from plp_gym.baselines.policy import Policy
from plp_gym.envs.factory import setup_of
from plp_gym.support.seeds import Stream
from plp_gym.support.types import Env

_STEP_SIZES = (0.1, 0.2, 0.35, 0.7, 1.4, 2.8)
_STARTING_PRICES = (0.2, 0.5, 0.8, 1.2, 1.8, 3.0)
_EPISODES = 30  # the most episodes on which each setting is tried


def tuned_mirror_descent(env: Env) -> Policy:
    """Return mirror descent with the step size and the starting price that do best in a training environment.

    The candidates are the default settings and a grid. Each is scored by its mean share of what the best candidate
    earns in each episode.
    """
    source = setup_of(env).source
    count = min(source.scored_periods or _EPISODES, _EPISODES)
    episodes = [source.sample(Stream.TUNING.seed(index=k)) for k in range(count)]
    policies = [
        make("mirror_descent"),
        *(
            make("mirror_descent", step=step, start=start)
            for step, start in product(_STEP_SIZES, _STARTING_PRICES)
        ),
    ]
    values = np.array([[run(policy, episode).value for episode in episodes] for policy in policies])
    shares_of_best = values / np.maximum(values.max(axis=0), 1e-300)
    return policies[int(np.argmax(shares_of_best.mean(axis=1)))]
