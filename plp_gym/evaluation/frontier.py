"""The frontier of ``fair_prices``: how it trades value for fairness as its option ``fairness`` grows."""

from __future__ import annotations

import numpy as np

from plp_gym.baselines.catalog import make
from plp_gym.baselines.play import run
from plp_gym.evaluation.job import Job
from plp_gym.fairness import fair_allocation, measure
from plp_gym.results.scores import FrontierPoint

_SETTINGS = 0.0, 0.3, 0.5, 0.7, 0.8, 0.9, 1.0


def frontier(job: Job, optima: list[float]) -> list[FrontierPoint]:
    """Return the mean f(x) and mean ratio of ``fair_prices`` at each setting.

    It plays the job's first ``len(optima)`` episodes, and ``optima`` are their LP optima.
    """
    policies = [make("fair_prices", fairness=setting) for setting in _SETTINGS]
    sums = np.zeros((len(policies), 2))  # For each setting, the sum of f(x) and the sum of the ratios.
    for episode, optimum in enumerate(optima):
        instance = job.instance(episode)
        fair = fair_allocation(instance)
        for k, policy in enumerate(policies):
            played = run(policy, instance, job.seed + episode)
            ratio = played.value / optimum if optimum else 1.0
            sums[k] += measure(played, fair), ratio
    return [
        FrontierPoint(setting, *means) for setting, means in zip(_SETTINGS, (sums / len(optima)).tolist())
    ]
