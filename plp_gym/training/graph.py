"""The trainer of ``algo="graph"``: REINFORCE with a leave-one-out baseline, on the regret of each decision.

1. Draw an episode from a pool whose LPs have been solved, and play it four times with sampled actions (``plays.py``).
2. Weight the gradient of each decision's log-probability by its advantage over the other plays (``rollouts.py``).
   There is no critic. A penalty pulls down the prices that are above every offer, which have no gradient.
3. Clip each episode's gradient, add up those of a batch, and take a step of Adam.
4. The agent is a running average of the weights, which favours the latest ones.

The learning rate falls and the batches grow with the number of steps so far, and never depend on the number still to
come. A run is therefore the beginning of every longer run with the same seed.

Plays, LPs and gradients run on several threads. Each has a seed of its own, and results are added in a fixed order, so
the agent is the same for any number of threads.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np

from plp_gym.agents.graph import ForecastGraphAgent, GraphAgent
from plp_gym.forecasts.forecast import Forecast, forecast_for, samples_of, smaller_forecast
from plp_gym.model.instance import Instance
from plp_gym.sources.source import Source
from plp_gym.support.checks import PlpError
from plp_gym.support.seeds import Stream
from plp_gym.training.plays import backpropagate
from plp_gym.training.rollouts import PLAYS, Play, Trace, TrainingEpisode, advantages, prepare
from plp_gym.training.trainer import AgentAndTrainer, RunSetup

STEPS_PER_ROUND = 250_000  # A step is one decision in one play.

# After r rounds, the pool has _POOL_ARRIVALS * r**_POOL_GROWTH arrivals. So an episode is drawn about five times in a
# short run, and about nine times in a run of 200 rounds.
_POOL_ARRIVALS = 15_000
_POOL_GROWTH = 0.85
# In training on more markets than this, each market's forecast is made from only a few sampled episodes. A full one
# would take longer to compute than the market is played for.
_MANY_MARKETS = 20

# After n steps, a batch has _BATCH_STEPS * sqrt(1 + n / _BATCH_GROWTH_STEPS) steps, and the learning rate is its
# initial value over sqrt(1 + n / _RATE_DECAY_STEPS).
_BATCH_STEPS = 4000
_BATCH_GROWTH_STEPS = 1_500_000
_RATE_DECAY_STEPS = 10_000_000
_WARM_UP_UPDATES = 20
# An episode with more steps than this many batches is cut into stretches of consecutive arrivals, and the weights are
# updated after each. Otherwise a long episode would give only one update.
_MOST_BATCHES_PER_STRETCH = 3

_ADAM_BETA1 = 0.9
_ADAM_BETA2 = 0.99
_CLIP = 3.0  # A gradient's norm is cut to this many times the running mean of the norms.
_NORM_RATE = 0.003  # The weight of the latest norm in that running mean.
# In the average of the weights, the n-th update counts in proportion to about n**_AVERAGE_POWER.
_AVERAGE_POWER = 8


class Settings(NamedTuple):
    """The settings that depend on the kind of agent."""

    rate: float  # The initial learning rate.
    # Each episode draws its scale log-uniformly between these. The logits are the scale times the gains, in units of
    # the episode's mean best value.
    lowest_scale: float
    highest_scale: float


_SETTINGS = {"online": Settings(0.004, 10, 80), "forecast": Settings(0.002, 16, 200)}
# A trained agent starts at this share of the learning rate, so that it keeps what it knows.
_FINE_TUNING_SHARE = 0.25

Map = Callable[..., Iterable[Any]]  # The built-in ``map``, or that of a pool of threads.


class _Stretch(NamedTuple):
    """Some consecutive arrivals of an episode, up to ``stop``, to be played by each of its plays."""

    episode: TrainingEpisode
    scale: float
    plays: list[Play]
    stop: int
    steps: int


class GraphTrainer:
    """A ``Trainer`` of a graph agent.

    Args:
        agent: The agent to start from. It is not changed.
        source: The source of the training episodes.
        seed: The seed of the episodes and of the exploration.
        trained: Whether the agent has been trained before.
        threads: The number of threads to use.

    Attributes:
        state: Everything that later rounds depend on. Checkpoints store these keys. "current" is the weights, and
            "average" is their running average. "mean" and "square" are Adam's running means of the gradient and of its
            square. "norm" is the running mean of the gradients' norms, and "steps" and "updates" are counts.
    """

    def __init__(self, agent: GraphAgent, source: Source, seed: int, trained: bool, threads: int) -> None:
        self._architecture = agent.architecture()
        self._needs_forecast = agent.needs_forecast
        self._settings = _SETTINGS[agent.information]
        self._rate = self._settings.rate * (_FINE_TUNING_SHARE if trained else 1)
        self._source = source
        self._seed = seed
        self._threads = threads
        # The pool is not part of the state, because a resumed run draws the same episodes again.
        self._pool: list[TrainingEpisode] = []
        self._episodes_drawn = 0
        self._arrivals_drawn = 0
        zeros = np.zeros_like(agent.weights)
        self.state = {"current": agent.weights, "average": agent.weights, "mean": zeros, "square": zeros}
        self.state |= {"norm": np.zeros(()), "steps": np.zeros(()), "updates": np.zeros(())}

    def weights(self) -> np.ndarray:
        """Return the running average of the weights."""
        return self.state["average"]

    def advance(self, done: int) -> None:
        """Train for one more round, given that ``done`` rounds are finished."""
        rng = np.random.default_rng(Stream.SEARCH.seed(self._seed, done + 1))
        with _mapping(self._threads) as map_:
            for rounds in range(1, done + 2):
                self._grow_pool(_POOL_ARRIVALS * rounds**_POOL_GROWTH, map_)
            batch: list[_Stretch] = []
            for stretch in self._stretches(rng):
                batch.append(stretch)
                # The rest of an episode can be played only after this stretch of it.
                is_unfinished = stretch.stop < stretch.episode.instance.arrivals
                is_full = sum(part.steps for part in batch) + stretch.steps / 2 >= self._batch_steps
                if is_unfinished or is_full:
                    self._update(batch, map_)
                    batch = []
            if batch:
                self._update(batch, map_)

    @property
    def _batch_steps(self) -> float:
        """About how many steps the next batch should have."""
        return float(_BATCH_STEPS * np.sqrt(1 + self.state["steps"] / _BATCH_GROWTH_STEPS))

    def _grow_pool(self, arrivals: float, map_: Map) -> None:
        """Draw episodes until they have this many arrivals in all, and add those that have any value to the pool."""
        instances = []
        while self._arrivals_drawn < arrivals:
            seed = Stream.TRAINING.seed(self._seed, self._episodes_drawn)
            instance = self._source.source_of(seed).sample(seed)
            self._episodes_drawn += 1
            self._arrivals_drawn += max(instance.arrivals, 1)
            if instance.values.any():
                instances.append(instance)
        forecasts = [self._forecast(instance) for instance in instances]
        self._pool += [episode for episode in map_(prepare, instances, forecasts) if episode.optimum > 0]
        if not self._pool:
            raise PlpError(
                "there is nothing to learn: no training episode has an option of positive value that fits"
            )

    def _forecast(self, instance: Instance) -> Forecast | None:
        """Return the forecast with which the agent plays an episode in training, if it uses one."""
        forecast = forecast_for(instance.source) if self._needs_forecast else None
        if forecast is None:
            return None
        if (self._source.member_count or 1) > _MANY_MARKETS:
            forecast = smaller_forecast(forecast)
        # A source need not be safe for threads, so its samples are drawn now, in this one.
        samples_of(forecast)
        return forecast

    def _stretches(self, rng: np.random.Generator) -> Iterator[_Stretch]:
        """Yield the stretches of whole episodes from the pool, until they have the steps of a round.

        Short episodes are drawn more often than long ones, which are costly. ``_update`` weights them to make up
        for that.
        """
        cumulative_weights = np.cumsum([episode.instance.arrivals**-0.5 for episode in self._pool])
        log_scales = np.log([self._settings.lowest_scale, self._settings.highest_scale])
        # The first stretch of a play replaces this network with the latest one.
        network = self._architecture.network(self.state["current"])
        steps = 0
        while steps < STEPS_PER_ROUND:
            episode = self._pool[np.searchsorted(cumulative_weights, rng.random() * cumulative_weights[-1])]
            scale = float(np.exp(rng.uniform(*log_scales)))
            keys = rng.integers(2**62, size=PLAYS).tolist()
            plays = [Play(episode, self._architecture, network, scale, key) for key in keys]
            arrivals = episode.instance.arrivals
            count = math.ceil(PLAYS * arrivals / (_MOST_BATCHES_PER_STRETCH * self._batch_steps))
            ends = np.linspace(0, arrivals, count + 1).round().astype(int).tolist()
            for start, stop in pairwise(ends):
                yield _Stretch(episode, scale, plays, stop, PLAYS * (stop - start))
            steps += PLAYS * arrivals

    def _update(self, batch: list[_Stretch], map_: Map) -> None:
        """Play a batch of stretches, and take one step of Adam along the sum of their clipped gradients."""
        weights = self.state["current"].astype(np.float32)
        network = self._architecture.network(weights)
        plays = [play for stretch in batch for play in stretch.plays]
        stops = [stretch.stop for stretch in batch for _ in stretch.plays]
        traces: list[Trace] = list(map_(lambda play, stop: play.advance(network, stop), plays, stops))

        slopes = []
        for k, stretch in enumerate(batch):
            stretch_traces = traces[k * PLAYS : (k + 1) * PLAYS]
            # Episodes are drawn in proportion to arrivals**-0.5, so a weight of arrivals**0.5 would count all alike.
            # The higher power favours long episodes, whose gradients are less noisy. Noise also grows with the scale.
            weight = stretch.episode.instance.arrivals**0.75 / np.sqrt(stretch.scale)
            for trace, advantage in zip(stretch_traces, advantages(stretch_traces, stretch.episode.optimum)):
                slope = trace.slopes * advantage[trace.positions] - trace.penalty_slopes
                slopes.append((weight * slope).astype(np.float32))
        inputs = [trace.inputs for trace in traces]
        play_gradients = np.array(
            list(map_(partial(backpropagate, self._architecture, weights), inputs, slopes))
        )
        gradients = play_gradients.reshape(len(batch), PLAYS, -1).sum(axis=1)
        self._step(self._clipped_sum(gradients), sum(stretch.steps for stretch in batch))

    def _clipped_sum(self, gradients: np.ndarray) -> np.ndarray:
        """Return the sum of the gradients after clipping each, and update the running mean of their norms."""
        total = np.zeros(gradients.shape[1])
        mean_norm = float(self.state["norm"])
        for gradient in gradients:
            norm = float(np.sqrt(np.square(gradient).sum()))
            if 0 < norm < np.inf:
                mean_norm = mean_norm or norm
                shrinkage = min(1.0, _CLIP * mean_norm / norm)
                total += shrinkage * gradient
                mean_norm += _NORM_RATE * (min(norm, 5 * mean_norm) - mean_norm)
        self.state["norm"] = np.array(mean_norm)
        return total

    def _step(self, gradient: np.ndarray, steps: int) -> None:
        """Take one step of Adam up the gradient, which came from this many ``steps`` of play."""
        state = self.state
        updates = state["updates"] + 1
        mean = _ADAM_BETA1 * state["mean"] + (1 - _ADAM_BETA1) * gradient
        square = _ADAM_BETA2 * state["square"] + (1 - _ADAM_BETA2) * gradient**2
        warm_up = min(float(updates) / _WARM_UP_UPDATES, 1.0)
        rate = self._rate * warm_up / np.sqrt(1 + state["steps"] / _RATE_DECAY_STEPS)
        root_mean_square = np.sqrt(square / (1 - _ADAM_BETA2**updates)) + 1e-12
        current = state["current"] + rate * mean / (1 - _ADAM_BETA1**updates) / root_mean_square
        share_of_latest = (_AVERAGE_POWER + 1) / (_AVERAGE_POWER + updates)
        average = state["average"] + share_of_latest * (current - state["average"])
        state.update(current=current, average=average, mean=mean, square=square)
        state.update(steps=np.array(state["steps"] + steps), updates=np.array(updates))


def begin(setup: RunSetup) -> AgentAndTrainer:
    """Begin a run of ``algo="graph"``."""
    record = setup.record
    record["trained_on_source"] = True
    agent = cast(GraphAgent | None, setup.agent)  # The training loop gives only an agent of this algorithm.
    if agent is None:
        agent_class = ForecastGraphAgent if setup.forecast else GraphAgent
        rng = np.random.default_rng(Stream.SEARCH.seed(record["seed"]))
        agent = agent_class(agent_class.initial(rng), record)
    if agent.needs_forecast and record["environment"]["horizon"] != "known":
        raise PlpError(
            "an agent with a forecast needs the horizon or a clock, and an environment here has horizon='unknown'. "
            "Train one without a forecast"
        )
    trained = record["start"] is not None
    return agent, GraphTrainer(agent, setup.source, record["seed"], trained, setup.threads)


@contextmanager
def _mapping(threads: int) -> Iterator[Map]:
    """Yield a function like ``map`` that runs on this many threads."""
    if threads == 1:
        yield map
        return
    with ThreadPoolExecutor(threads) as pool:
        yield pool.map
