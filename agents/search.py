"""A pool of markets, and the search for markets on which an agent does worse than it should.

An agent's *shortfall* on a market is how far it is under the best of its rivals, as a share of the LP optimum. The
rivals are greedy and its own untrained weights.

Training on the mean score alone lets an agent give up on rare kinds of market, so the markets with a shortfall get
extra weight in training and in selection.

The search looks only at *steady* markets, whose future is like their past and like their forecast. Elsewhere greedy can
win by luck, for example if the values happen to fall.
No training could remove that shortfall, and trying costs value on other markets.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from markets import Market, extreme_point, random_market, steady

import plp_gym
from plp_gym import Instance, Policy
from plp_gym.forecasts.forecast import from_samples
from plp_gym.sources.source import cached_on_source
from plp_gym.support.seeds import Stream

LARGEST_SHORTFALL = 0.16  # A larger one earns no further weight, so that a hopeless market cannot take over.
CROSSOVER_RATE = 0.3  # The share of its parameters that a new market takes from its second parent.
MUTATION_RATE = 0.2  # The share of its parameters that are then moved at random.
PROBE_ARRIVALS = 2000  # A market is scored on about this many arrivals, in 2 to 32 episodes.
# A forecast usually pools 50,000 arrivals, which would take too long for so many markets.
FORECAST_ARRIVALS = 12_000


@dataclass
class Probe:
    """A market, the episodes on which it is scored, and the scores to beat."""

    market: Market
    episodes: list[Instance]
    optimum: float  # An estimate of their mean LP optimum, which is the scale of every score here.
    rival_score: float = 0.0

    def score(self, policy: Policy | str) -> float:
        """Return a policy's mean value on the episodes, as a share of the optimum."""
        return (
            float(np.mean([plp_gym.run(policy, episode).value for episode in self.episodes])) / self.optimum
        )


class Pool:
    """Random markets, and the hard ones that searches have added to them.

    Args:
        numbers: The seeds of the random markets. Markets that are added later get the seeds after these.
        timed: Whether the markets tell a clock or a calendar.
        informed: Whether the markets are for an agent that has a forecast.
        rivals: The policies that the agent should not lose to.
    """

    def __init__(self, numbers: range, timed: bool, informed: bool, rivals: list[Policy | str]) -> None:
        self.numbers = numbers
        self.timed = timed
        self.informed = informed
        self.rivals = rivals
        self.probes: list[Probe] = []
        self._add(random_market(number, timed, self.informed) for number in numbers)

    def _add(self, markets: Iterable[Market]) -> None:
        for market in markets:
            count = int(np.clip(PROBE_ARRIVALS / market.sample(0).arrivals, 2, 32))
            episodes = [market.sample(Stream.VALIDATION.seed(market.number, k)) for k in range(count)]
            if self.informed:
                _make_small_forecast(market)
            probe = Probe(market, episodes, _estimated_optimum(episodes))
            probe.rival_score = max(map(probe.score, self.rivals))
            self.probes.append(probe)

    def scores(self, agent: Policy, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return the agent's score and its shortfall on each market, from the one at the index ``first`` on."""
        scores = np.array([probe.score(agent) for probe in self.probes[first:]])
        return scores, np.maximum([probe.rival_score for probe in self.probes[first:]] - scores, 0.0)

    def _add_steady(self, points: list[np.ndarray]) -> None:
        first = self.numbers.start + len(self.probes)
        self._add(
            Market(steady(point), number, self.timed, self.informed)
            for number, point in enumerate(points, first)
        )

    def _rng(self) -> np.random.Generator:
        """Return a random generator whose seed depends on how many markets the pool has."""
        return np.random.default_rng(Stream.SEARCH.seed(self.numbers.start, len(self.probes)))

    def explore(self, count: int) -> None:
        """Add ``count`` extreme markets, from which a search can start."""
        rng = self._rng()
        self._add_steady([extreme_point(rng, self.timed) for _ in range(count)])

    def search(self, agent: Policy, generations: int, count: int) -> None:
        """Breed steady markets that have a large shortfall, and add ``count`` of them in each generation."""
        _, shortfalls = self.scores(agent)
        for _ in range(generations):
            known = len(self.probes)
            markets = [probe.market for probe in self.probes[len(self.numbers) :]]
            self._add_steady(_offspring(markets, shortfalls[len(self.numbers) :], count, self._rng()))
            shortfalls = np.r_[shortfalls, self.scores(agent, first=known)[1]]

    def episode(self, seed: int) -> Instance:
        """Return a new episode of one of the random markets."""
        return self.probes[np.random.default_rng([seed, 1]).integers(len(self.numbers))].market.sample(seed)


def _estimated_optimum(episodes: list[Instance]) -> float:
    """Return the first episode's LP optimum, times the mean total value on offer over the first episode's."""
    offered = np.array([episode.values.sum() for episode in episodes]) + 1e-9
    return float(plp_gym.solve_offline(episodes[0]).value * offered.mean() / offered[0]) or 1.0


def _niche(market: Market) -> str:
    """Return a label that markets share if they are alike in their structure, their bundles' size and their load."""
    p = market.p
    if p.problem in ("CombinatorialAuction", "Packing"):
        return f"{p.problem}, {p.bundle_size > 5}, {p.load > 5}"
    return f"{p.problem}, {p.load > 5}" if p.problem == "DisplayAds" else p.problem


def _offspring(
    markets: list[Market], shortfalls: np.ndarray, count: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Return ``count`` new points. Each mixes two markets of one niche, which are chosen by their shortfalls.

    Each niche gets the same share of the offspring, so that one kind of failure cannot crowd out the others.
    """
    niches = np.array([_niche(market) for market in markets])
    points = []
    for niche in rng.choice(np.unique(niches), count):
        fitness = (np.minimum(shortfalls, LARGEST_SHORTFALL) ** 2 + 1e-12) * (niches == niche)
        first, second = (markets[k].point for k in rng.choice(len(markets), 2, p=fitness / fitness.sum()))
        point = np.where(rng.random(len(first)) < CROSSOVER_RATE, second, first)
        moves = rng.normal(0, 0.3, len(point)) * (rng.random(len(point)) < MUTATION_RATE)
        moves[0] = 0  # The first coordinate is the problem.
        # A coordinate that leaves the range from 0 to 1 is reflected back into it.
        points.append(1 - np.abs(1 - np.abs(point + moves) % 2))
    return points


def _make_small_forecast(market: Market) -> None:
    """Give the market a forecast of about ``FORECAST_ARRIVALS`` arrivals."""
    count = int(np.clip(FORECAST_ARRIVALS / market.sample(0).arrivals, 1, 80))
    samples = [market.training.sample(Stream.FORECAST.seed(index=k)) for k in range(count)]
    cached_on_source(market, "forecast", lambda: from_samples(samples, None))
