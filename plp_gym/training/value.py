"""The trainer of ``algo="value"``, which learns V, the value of one market's remaining capacity, from its own play.

Each training step does the following, with no teacher:

1. It plays a batch of episodes with the current network.
2. At each state it computes the Bellman error, ``E[best gain of the next arrival] + V(next time) - V(now)``. An
   option's gain is its value plus the change in V that it causes, and declining gains 0. The expectation is a mean
   over the real next arrival and a few others that came at about the same time in the batch.
3. It subtracts from each error the mean error at that time. What all states of one time share changes no decision.
4. It sums the errors along the rest of the episode, as in TD(lambda), and regresses the network on V plus that sum.

``agents/value_network.py`` describes the network. ``tests/agents/test_value.py`` compares the trained agent with
dynamic programming, and the gradient with finite differences.
"""

from __future__ import annotations

import math

import numpy as np

from plp_gym.agents.agent import Agent
from plp_gym.agents.value_network import (
    Layers,
    Scales,
    ValueNet,
    ValueNetwork,
    best_option,
    evaluate_state,
    make_value_net,
    unpacked,
)
from plp_gym.engine.state import resource_of, uses
from plp_gym.forecasts.plan import STAGES, make_plan, mean_best, stages_of
from plp_gym.model.instance import SLACK, Instance, altered, concatenate, horizon_of, is_timed
from plp_gym.model.ragged import owners, starts, totals
from plp_gym.offline.program import Program, program
from plp_gym.sources.source import Source
from plp_gym.support.checks import PlpError
from plp_gym.support.jit import kernel
from plp_gym.support.seeds import Stream
from plp_gym.support.types import Json
from plp_gym.training.trainer import AgentAndTrainer, RunSetup

STEPS = 25  # the number of training steps in a round
_ARRIVALS = 12_800  # about how many arrivals a training step plays
_EXTRA_ARRIVALS = 3  # how many arrivals, besides the real one, each Bellman error is averaged over
_BATCH_SIZE = 256  # about how many states go into one update of the weights
_LAMBDA = 0.88  # the lambda of TD(lambda)
_EXPLORATION = 0.02  # the share of decisions that are made at random, so that nearby states are seen too
_LEARNING_RATE = 1e-3  # the initial learning rate for short episodes
_SHORT_EPISODE = (
    100  # Episodes with more arrivals have finer prices, and get a proportionally lower learning rate.
)
_HALVING_STEP = 75  # the training step by which the learning rate has halved
_AVERAGING = 0.08  # The agent is a running mean of the weights, in which the latest ones have this share.
_MEASURED_ARRIVALS = 50_000  # about how many arrivals the market's scales are measured on
_MAX_RESOURCES = 1000


def require_learnable(source: Source) -> None:
    """Raise a ``PlpError`` that says why, if this algorithm cannot learn the source's market."""
    market = source.market
    causes = {
        "the market has free disposal, where what is held matters too": market.free_disposal,
        "paths='all' lists no options; give paths=k": market.bundles.network is not None,
        "the horizon is hidden, and it needs the count or the clock": horizon_of(market) == "unknown",
        "these are several markets; give one market_seed": (source.member_count or 0) > 1
        and not source.replays_real_data,
        f"it takes at most {_MAX_RESOURCES:,} resources": market.resources > _MAX_RESOURCES,
    }
    for cause, found in causes.items():
        if found:
            raise PlpError(f"algo 'value' cannot learn this: {cause}. The algo 'graph' can learn it")


def untrained(source: Source, record: Json) -> ValueNetwork:
    """Create the agent that training starts from, and add the market's capacities and names to ``record``.

    The agent has the market's scales, random hidden layers and an output layer of zeros. It therefore decides about
    as the forecast's prices would.
    """
    market = source.market
    count = max(_MEASURED_ARRIVALS // record["arrivals"], 2)
    record["market"] = {"capacities": market.capacities.tolist(), "names": list(market.resource_names or ())}
    weights = np.zeros(ValueNetwork.size_for(record))
    layers, scales = unpacked(weights, market.resources)
    _measure_scales([source.sample(Stream.FORECAST.seed(index=k)) for k in range(count)], scales)
    rng = np.random.default_rng(Stream.SEARCH.seed(record["seed"]))
    for layer in (layers.first, layers.second):
        layer[:] = rng.normal(0, np.sqrt(2 / len(layer)), layer.shape)
    return ValueNetwork(weights, record)


def _measure_scales(samples: list[Instance], scales: Scales) -> None:
    """Fill in ``scales`` from sample episodes of the market."""
    pool = concatenate(samples)
    capacities = samples[0].capacities

    # ``demand[j, k]`` is the mean demand for resource j from stage k on.
    # Each arrival is split evenly over its options.
    arrival_of_option = owners(pool.option_start)
    stage = np.concatenate([stages_of(sample) for sample in samples])[arrival_of_option]
    option_share = 1 / np.diff(pool.option_start)[arrival_of_option]
    demand = np.array([pool.usage(option_share * (stage >= k)) for k in range(STAGES + 1)]).T / len(samples)

    # A resource's sale is the mean amount that an option uses of it, or 1 if no option uses it.
    table = pool.bundles.take(pool.bundle)
    listings = np.bincount(table.resource, minlength=pool.resources)
    total_amount = np.where(listings, totals(table.resource, table.amount, pool.resources), 1)
    scales.sale[:] = total_amount / np.maximum(listings, 1)

    # The sales to come are the demand, scaled down to what the capacity can serve.
    served_share = np.minimum(capacities / np.maximum(demand[:, 0], 1e-300), 1)
    scales.to_come[:] = demand * served_share[:, None] / scales.sale[:, None]
    scales.unit[:] = mean_best(pool)
    scales.worth[:] = math.e * make_plan(samples).resources["price"] * scales.sale


@kernel
def _play(
    pool: Program,
    net: ValueNet,
    episode_start: np.ndarray,
    shares: np.ndarray,
    extra_arrivals: np.ndarray,
    uniforms: np.ndarray,
    inputs: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Play a batch of episodes, and record the network's inputs and the Bellman error of the state after each arrival.

    Args:
        pool: The arrivals of all the episodes, end to end.
        net: The network. Its ``left``, ``inputs`` and ``scratch`` are overwritten.
        episode_start: The index of each episode's first arrival, and then the total number of arrivals.
        shares: For each arrival, the share of its episode that has passed once it is served.
        extra_arrivals: For each arrival, a row of the indices of others that could have come in its place.
        uniforms: For each arrival, a uniform random number in [0, 1) that decides whether and how to explore.
        inputs: An output, with a row for each arrival.
        errors: An output, with an entry for each arrival. An episode's last is ``-V``, since nothing more is earned.
    """
    for episode in range(len(episode_start) - 1):
        for j in range(len(net.left)):
            net.left[j] = pool.capacities[j] * SLACK
        for i in range(episode_start[episode], episode_start[episode + 1]):
            hidden, value = evaluate_state(net, shares[i])
            action, gains = best_option(pool, net, i, shares[i], hidden)
            if i > episode_start[episode]:
                # Complete the previous state's error, which so far holds only its -V.
                for other in extra_arrivals[i]:
                    gains += best_option(pool, net, other, shares[i], hidden)[1]
                errors[i - 1] += gains / (1 + extra_arrivals.shape[1]) + value
            if uniforms[i] < _EXPLORATION:
                # Divided by the threshold, the number is uniform again, and picks any action with equal chance.
                action = int(
                    uniforms[i] / _EXPLORATION * (pool.option_start[i + 1] - pool.option_start[i] + 1)
                )
            if action and _take(pool, net.left, pool.option_start[i] + action - 1):
                value = evaluate_state(net, shares[i])[1]
            errors[i] = -value
            for k in range(len(net.inputs)):
                inputs[i, k] = net.inputs[k]


@kernel
def _take(pool: Program, left: np.ndarray, option: int) -> bool:
    """Subtract the option's amounts from the capacity that is ``left`` if they all fit, and return whether they did."""
    for u in uses(pool, option):
        if pool.amount[u] > left[resource_of(pool, u)]:
            return False
    for u in uses(pool, option):
        left[resource_of(pool, u)] -= pool.amount[u]
    return True


def _forward(layers: Layers, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the activations of the first and second hidden layers and the output, for each row of ``inputs``."""
    first = np.maximum(inputs @ layers.first, 0)
    second = np.maximum(first @ layers.second[:-1] + layers.second[-1], 0)
    return first, second, second @ layers.last + inputs @ layers.direct


def gradient(layers: Layers, inputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the gradient of ``mean((output - target) ** 2) / 2``, flat and in the order of the weights."""
    first, second, outputs = _forward(layers, inputs)
    error = (outputs - targets) / len(targets)
    # Propagate the error back to each hidden layer, before its ReLU.
    at_second = np.outer(error, layers.last) * (second > 0)
    at_first = (at_second @ layers.second[:-1].T) * (first > 0)
    parts = (
        inputs.T @ at_first,  # the first layer
        first.T @ at_second,  # the second layer's weights
        at_second.sum(axis=0),  # the second layer's bias
        error @ second,  # the last layer
        error @ inputs,  # the direct connections
    )
    return np.concatenate([part.ravel() for part in parts])


class ValueTrainer:
    """A ``Trainer`` that fits a ``ValueNetwork`` by TD(lambda).

    Args:
        agent: The agent to start from. Its record gives the seed, the market and the length of an episode.
        source: The source of the training episodes.

    Attributes:
        state: Everything that later rounds depend on. "current" is the weights that are being trained, and "average"
            is their running mean. "mean" and "square" are Adam's running means of the gradient and of its square.
            Checkpoints store these keys.
    """

    def __init__(self, agent: Agent, source: Source) -> None:
        self._source = source
        self._seed = agent.record["seed"]
        self._resources = len(agent.record["market"]["capacities"])
        self._episodes = max(_ARRIVALS // agent.record["arrivals"], 16)
        self._rate = _LEARNING_RATE * min(_SHORT_EPISODE / agent.record["arrivals"], 1)
        # The layers come first in the flat weights. The scales that follow them are not trained.
        self._learned_size = sum(layer.size for layer in unpacked(agent.weights, self._resources)[0])
        zeros = np.zeros(self._learned_size, np.float32)
        self.state: dict[str, np.ndarray] = {
            "current": agent.weights,
            "average": agent.weights,
            "mean": zeros,
            "square": zeros,
        }

    def weights(self) -> np.ndarray:
        """Return the running mean of the weights, which is what the agent plays with."""
        return self.state["average"]

    def advance(self, done: int) -> None:
        """Train for one more round, given that ``done`` rounds are finished."""
        self.state = {key: array.copy() for key, array in self.state.items()}
        for step in range(done * STEPS, (done + 1) * STEPS):
            rng = np.random.default_rng(Stream.SEARCH.seed(self._seed, step + 1))
            inputs, changes = self._examples(step, rng)
            self._regress(inputs, changes, self._rate / (1 + step / _HALVING_STEP), rng)
            self.state["average"] += _AVERAGING * (self.state["current"] - self.state["average"])

    def _examples(self, step: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Play one step's episodes, and return each state's inputs and the amount by which its output should rise."""
        from scipy.signal import lfilter

        seeds = (Stream.TRAINING.seed(self._seed, step * self._episodes + k) for k in range(self._episodes))
        episodes = [episode for episode in map(self._source.sample, seeds) if episode.arrivals]
        episode_start = starts([episode.arrivals for episode in episodes])
        shares = np.concatenate([_shares_after(episode) for episode in episodes])
        count = len(shares)
        net = make_value_net(self.state["current"], self._resources)

        # With all arrivals sorted by time, those within ``len(episodes)`` places came at about the same time.
        by_time = np.argsort(shares, kind="stable")
        rank = np.argsort(by_time)
        nearby_ranks = rank[:, None] + rng.integers(
            -len(episodes), len(episodes) + 1, (count, _EXTRA_ARRIVALS)
        )
        extra_arrivals = by_time[np.clip(nearby_ranks, 0, count - 1)]

        inputs = np.zeros((count, len(net.inputs)), np.float32)
        errors = np.zeros(count)
        pool = program(altered(concatenate(episodes), capacities=episodes[0].capacities))
        _play(pool, net, episode_start, shares, extra_arrivals, rng.random(count), inputs, errors)

        # Group the states by time, and subtract each group's mean error. The episodes' last states form a group of
        # their own, because no arrival follows them.
        group = rank // len(episodes)
        group[episode_start[1:] - 1] = group.max() + 1
        errors -= (np.bincount(group, errors) / np.maximum(np.bincount(group), 1))[group]

        # Within each episode, sums[t] = errors[t] + lambda * sums[t + 1].
        sums = [
            lfilter([1], [1, -_LAMBDA], episode_errors[::-1])[::-1]
            for episode_errors in np.split(errors, episode_start[1:-1])
        ]
        return inputs, (np.concatenate(sums) / net.scales.unit).astype(np.float32)

    def _regress(
        self, inputs: np.ndarray, changes: np.ndarray, rate: float, rng: np.random.Generator
    ) -> None:
        """Move the network's outputs on ``inputs`` towards their present values plus ``changes``.

        This is one pass of Adam over the states, in single precision and without bias correction.
        """
        weights = self.state["current"].astype(np.float32)
        mean = self.state["mean"]
        square = self.state["square"]
        layers = unpacked(weights, self._resources)[0]  # These are views, so they follow each update.
        targets = _forward(layers, inputs)[2] + changes
        for rows in np.array_split(rng.permutation(len(inputs)), max(len(inputs) // _BATCH_SIZE, 1)):
            batch_gradient = gradient(layers, inputs[rows], targets[rows])
            mean += 0.1 * (batch_gradient - mean)
            square += 0.01 * (batch_gradient * batch_gradient - square)
            weights[: self._learned_size] -= rate * mean / (np.sqrt(square) + 1e-8)
        self.state["current"][: self._learned_size] = weights[: self._learned_size]


def _shares_after(episode: Instance) -> np.ndarray:
    """Return the share of the episode that has passed after each arrival, by the clock or else by the count."""
    timed = episode.times is not None and is_timed(episode)
    return np.asarray(episode.times) if timed else np.arange(1, episode.arrivals + 1) / episode.arrivals


def begin(setup: RunSetup) -> AgentAndTrainer:
    """Begin a run of ``algo="value"``."""
    require_learnable(setup.source)
    agent = setup.agent or untrained(setup.source, setup.record)
    return agent, ValueTrainer(agent, setup.source)
