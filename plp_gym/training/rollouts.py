"""Several plays of one training episode, and the advantage of each decision over the other plays' decisions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from plp_gym.agents.network import Architecture, Network
from plp_gym.agents.pricing import start_rule
from plp_gym.engine.replay import Replay
from plp_gym.envs.regret import Hindsight, start_hindsight
from plp_gym.forecasts.forecast import Forecast
from plp_gym.forecasts.plan import mean_best
from plp_gym.model.instance import Instance, altered, uses_per_arrival
from plp_gym.model.ragged import owners
from plp_gym.signals.marginal import ExpectedDemand, empty_demand, expected_demand
from plp_gym.training.plays import ENTRY, Exploration, Tape, explore

PLAYS = 4
_LEAST_RESIDUAL = 0.01
_SALES_AHEAD = 20  # The discount of the regret falls to 1/e over about this many sales.
# A discount hides the costs that the regret charges late, so this share of a return has none. Without it, an agent
# learns to keep capacity that it never sells.
_UNDISCOUNTED_SHARE = 0.2
# An episode's penalty, as a share of its optimum, is this times the mean over its prices of excess**2 / 2.
_EXCESS_PENALTY = 1.0


class TrainingEpisode(NamedTuple):
    """An episode whose LP has been solved, so that it can be played many times."""

    instance: Instance
    hindsight: Hindsight
    demand: ExpectedDemand  # What the agent's forecast expects. Without a forecast, it has no rows.
    optimum: float
    best_value: float  # The mean value of an arrival's best option.
    uses: np.ndarray  # For each arrival, the most uses of resources that its options can have between them.
    ceilings: np.ndarray  # For each resource, the result of ``price_ceilings``.


def price_ceilings(instance: Instance, optimal_prices: np.ndarray) -> np.ndarray:
    """Return, for each resource, a price that there is no need to exceed in this episode.

    It is the resource's mean unit value, times the largest ratio of any offer's unit value to the mean of its
    resource. So at the ceilings, no option has a positive gain. A ceiling is never under the LP's price, and it is
    infinite for a resource that has no offer. ``signals/counts.py`` defines offers and their values.
    """
    table = instance.bundles.take(instance.bundle)
    values = (instance.values / np.maximum(np.diff(table.start), 1))[owners(table.start)]
    is_offer = (values > 0) & (table.amount > 0)
    values = values[is_offer]
    resource = table.resource[is_offer]
    amounts = table.amount[is_offer]
    units = np.bincount(resource, amounts, instance.resources)
    means = np.full(instance.resources, np.inf)
    np.divide(np.bincount(resource, values, instance.resources), units, out=means, where=units > 0)
    return np.maximum(means * np.max(values / amounts / means[resource], initial=1.0), optimal_prices)


def prepare(instance: Instance, forecast: Forecast | None) -> TrainingEpisode:
    """Solve an episode's LP, and tabulate the demand of the agent's ``forecast`` if it has one."""
    hindsight = start_hindsight(instance, instance.resources)
    network = instance.bundles.network
    return TrainingEpisode(
        instance=altered(instance, source=None),  # A pool of episodes need not keep their markets in memory.
        hindsight=hindsight,
        demand=empty_demand(0) if forecast is None else expected_demand(forecast),
        optimum=float(hindsight.account["optimum"]),
        best_value=mean_best(instance),
        uses=uses_per_arrival(instance)
        if network is None
        else np.full(instance.arrivals, len(network.nodes)),
        ceilings=price_ceilings(instance, hindsight.prices),
    )


class Trace(NamedTuple):
    """The record of one play of a stretch of arrivals."""

    regrets: np.ndarray  # For each arrival, its regret, in units of value.
    sales: int  # The number of arrivals that were accepted.
    # The next four have a row for each entry of the tape.
    positions: np.ndarray  # The position of the entry's arrival in the stretch.
    slopes: np.ndarray
    penalty_slopes: np.ndarray  # The derivative of the episode's penalty by the network's output.
    inputs: np.ndarray


class Play:
    """One exploring play of an episode, which is played a stretch of arrivals at a time.

    Args:
        episode: The episode.
        architecture: The shape of the agent's network.
        network: The network that plays the first stretch.
        scale: The factor on a gain, in units of the episode's mean best value, that gives its logit.
        key: The seed of the play's draws.
    """

    def __init__(
        self, episode: TrainingEpisode, architecture: Architecture, network: Network, scale: float, key: int
    ) -> None:
        self._episode = episode
        self._exploration = Exploration(scale / episode.best_value, key, _LEAST_RESIDUAL, episode.ceilings)
        self.replay = Replay(episode.instance, history=False)
        self._rule = start_rule(architecture, network, episode.instance, episode.demand)
        # A play changes the demand to come and the room for bids, and only reads the rest.
        shared = episode.hindsight
        self._hindsight = shared._replace(demand=shared.demand.copy(), bids=shared.bids.copy())
        self._regret_so_far = 0.0

    def advance(self, network: Network, stop: int) -> Trace:
        """Let ``network`` play the arrivals before ``stop``, and return the record of that stretch."""
        instance = self._episode.instance
        start = self.replay.game.time
        room = int(self._episode.uses[start:stop].sum())
        tape = Tape(
            entries=np.empty(room, ENTRY),
            inputs=np.empty((room, len(network.direct)), np.float32),
            regrets=np.empty(stop - start),
            prices=np.zeros(instance.resources),
            entry_of=np.full(instance.resources, -1),
            odds=np.empty(instance.max_options + 1),
        )
        self.replay.make_room(stop - start)
        s = self.replay.game.state
        rule = self._rule._replace(network=network)
        kept, made = explore(s, rule, self.replay.queue, self._hindsight, self._exploration, tape)
        self._regret_so_far += tape.regrets.sum()
        if stop == instance.arrivals:  # As in the regret reward, the last step makes the sum exact.
            tape.regrets[-1] += s.clock["value"] - self._episode.optimum - self._regret_so_far
        entries = tape.entries[:kept]
        sales = int(np.count_nonzero(s.actions[start:stop]))
        share_of_episode = (stop - start) / instance.arrivals
        return Trace(
            regrets=tape.regrets,
            sales=sales,
            positions=entries["time"] - start,
            slopes=entries["slope"],
            penalty_slopes=_EXCESS_PENALTY * share_of_episode / max(made, 1) * entries["excess"],
            inputs=tape.inputs[:kept],
        )


def advantages(traces: list[Trace], optimum: float) -> np.ndarray:
    """Return the advantage of each play at each arrival of a stretch, as a share of the episode's LP ``optimum``.

    A play's *return* at an arrival is its regret from there to the end of the stretch, partly discounted. Its
    advantage is that return less the mean of the other plays' returns at the same arrival.
    """
    backwards = np.array([trace.regrets[::-1] for trace in traces])
    plays, arrivals = backwards.shape
    sales = np.mean([trace.sales for trace in traces])
    discount = np.exp(-sales / (_SALES_AHEAD * arrivals))
    discounted = lfilter([1.0], [1.0, -discount], backwards)
    returns = ((1 - _UNDISCOUNTED_SHARE) * discounted + _UNDISCOUNTED_SHARE * backwards.cumsum(axis=1))[
        :, ::-1
    ]
    of_the_others = (returns.sum(axis=0) - returns) / (plays - 1)
    return (returns - of_the_others) / optimum
