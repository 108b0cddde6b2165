"""The episodes on which an agent is scored while it trains."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from plp_gym.baselines.catalog import make
from plp_gym.baselines.play import run
from plp_gym.baselines.policy import Policy
from plp_gym.offline.solve import solve_offline
from plp_gym.sources.source import Source
from plp_gym.support.checks import PlpError
from plp_gym.support.seeds import Stream


class Validation:
    """A fixed set of episodes that neither training nor any evaluation draws.

    Args:
        sources: The sources of the episodes. Each counts equally in a score.
        episodes: For each source, how many to draw. A source with periods gives each period once instead, and a fixed
            source gives its one episode.

    Attributes:
        fingerprint: The sum of the episodes' LP optima, by which a resumed run recognises its environment.
        arrivals: The number of arrivals in all the episodes.
    """

    def __init__(self, sources: Sequence[Source], episodes: Sequence[int]) -> None:
        self._seeds: list[int] = []
        self._instances = []
        self._weights: list[float] = []
        for source, count in zip(sources, episodes):
            if source.scored_periods:
                seeds = list(range(source.scored_periods))
            else:
                seeds = [Stream.VALIDATION.seed(index=k) for k in range(1 if source.fixed else count)]
            self._seeds += seeds
            self._instances += [source.sample(seed) for seed in seeds]
            self._weights += [1 / len(seeds)] * len(seeds)
        self._optima = [solve_offline(instance).value for instance in self._instances]
        self.fingerprint = sum(self._optima)
        self.arrivals = sum(instance.arrivals for instance in self._instances)

    def __len__(self) -> int:
        return len(self._instances)

    def ratio(self, policy: Policy) -> float:
        """Return the policy's mean share of the LP optimum. An episode whose optimum is 0 counts as 1."""
        ratios = [
            run(policy, instance, seed).value / optimum if optimum else 1.0
            for instance, seed, optimum in zip(self._instances, self._seeds, self._optima)
        ]
        return float(np.average(ratios, weights=self._weights))

    def baseline_ratios(self, names: Iterable[str], information: str) -> dict[str, float]:
        """Return the ``ratio`` of each named policy that can play here, and knows no more than ``information``."""
        ratios = {}
        for policy in map(make, names):
            if policy.information in ("online", information):
                try:
                    ratios[policy.name] = self.ratio(policy)
                except PlpError:  # It needs a horizon that is hidden, or tables that would be too large.
                    continue
        return ratios
