"""``reward="regret"``: what each decision loses against the hindsight optimum of its episode.

Let p be the optimal dual prices of the episode's LP. An option's *gain* is its value less p times its uses, and
declining gains 0. Each step earns

    (gain of the action taken - best gain of this arrival - rise in the mismatch) / (LP optimum per arrival).

The *mismatch* is what will be lost because a resource has too much or too little left for the arrivals to come.
Let D(q) be the units that those arrivals would still buy at the price q, with the other prices held at p. Then

    mismatch = integral from 0 to p of max(remaining - D(q), 0) dq + integral from p up of max(D(q) - remaining, 0) dq,

summed over the resources. It starts at 0, and ends at p times the capacity left over. By LP duality the rewards
therefore add up to (value - LP optimum) / (LP optimum per arrival). D is kept on a grid of prices, and the last
step settles what that leaves, so the sum is exact.

The sum differs from the value only by a shift and a scale that no action can change, so each episode has the same
best actions as under the plain reward. But a sale now pays for its capacity at once, not hundreds of steps later.

All of this comes from the future. It is kept in a ``Hindsight``, which no observation's kernel is given.
The plain-Python twin of these kernels is in ``tests/envs/test_regret.py``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plp_gym.engine.rules import cost
from plp_gym.engine.state import State, options, resource_of, taken, uses, waiting
from plp_gym.model.instance import Instance
from plp_gym.offline.lp import Solution
from plp_gym.offline.program import Program, program, typical_prices
from plp_gym.offline.solve import reference_optimum, solve_weighted
from plp_gym.signals.bids import BID, add_units, collect_bids
from plp_gym.sources.source import cached_on_source
from plp_gym.support.jit import Record, inner, kernel, new_record, record_type

# The grid of prices has equal bins from 0 to p, and then bins that widen, up to 100 typical unit values above p.
_BINS_BELOW = 16
_BINS_ABOVE = 32
_EDGES_BELOW = np.linspace(0, 1, _BINS_BELOW + 1)
_EDGES_ABOVE = np.geomspace(0.02, 100, _BINS_ABOVE)

_ACCOUNT = record_type(
    optimum=np.float64,
    optimum_per_arrival=np.float64,
    rewarded=np.float64,  # The sum of the rewards so far, in units of value.
)


class Hindsight(NamedTuple):
    """What the regret reward knows of a whole episode."""

    prices: np.ndarray  # The optimal dual price p of each resource.
    edges: np.ndarray  # For each resource, the prices at which the bins of its grid begin and end.
    demand: np.ndarray  # For each resource, the mean of D(q) over each bin.
    bids: np.ndarray  # Room for the bids of one arrival.
    account: Record  # The episode's LP optimum, and the sum of the rewards so far.


def start_hindsight(instance: Instance, resources: int) -> Hindsight:
    """Solve an episode's LP, and add up its demand. The arrays have rows for this many ``resources``."""
    solution = _optimum(instance)
    lp = program(instance)
    prices = np.zeros(resources)
    prices[: instance.resources] = solution.prices
    typical = np.zeros(resources)
    typical[: instance.resources] = typical_prices(lp)
    edges = np.hstack([np.outer(prices, _EDGES_BELOW), prices[:, None] + np.outer(typical, _EDGES_ABOVE)])
    demand = np.zeros((resources, _BINS_BELOW + _BINS_ABOVE))
    optimum = reference_optimum(solution)
    account = new_record(_ACCOUNT, optimum=optimum, optimum_per_arrival=optimum / instance.arrivals)
    hindsight = Hindsight(prices, edges, demand, np.zeros(resources, BID), account)
    _add_all_demand(lp, hindsight)
    return hindsight


def _optimum(instance: Instance) -> Solution:
    """Return the solution of an episode's LP."""
    if instance.source.fixed:  # Every episode is the same, so one solution will do.
        return cached_on_source(instance.source, "optimum", lambda: solve_weighted(instance))
    return solve_weighted(instance)


@kernel
def _add_all_demand(lp: Program, hindsight: Hindsight) -> None:
    """Add the bids of every arrival in the episode to D(q)."""
    for row in range(len(lp.weight)):
        for k in range(collect_bids(lp, row, hindsight.prices, hindsight.bids)):
            bid = hindsight.bids[k]
            _add_demand(hindsight, bid.resource, bid.price, bid.amount)


@inner
def _add_demand(hindsight: Hindsight, resource: int, bid_price: float, units: float) -> None:
    """Add ``units`` to D(q) for every price q up to ``bid_price``."""
    add_units(hindsight.edges[resource], bid_price, units, hindsight.demand[resource])


@inner
def _mismatch(hindsight: Hindsight, resource: int, remaining: float) -> float:
    """Return one resource's mismatch if it has ``remaining`` units, by the module's integral on its grid of prices."""
    edges = hindsight.edges[resource]
    total = 0.0
    for b in range(len(edges) - 1):
        excess = remaining - hindsight.demand[resource, b]
        total += (edges[b + 1] - edges[b]) * max(excess if b < _BINS_BELOW else -excess, 0.0)
    return total


@inner
def _amount_taken(s: State, row: int, resource: int) -> float:
    """Return how much of a resource the arrival in ``row`` was given."""
    if s.actions[row]:
        for use in uses(s, taken(s, row)):
            if resource_of(s, use) == resource:
                return s.amount[use]
    return 0.0


@inner
def _update_mismatch(s: State, hindsight: Hindsight, row: int) -> float:
    """Take a served arrival out of the demand to come, and return how much the mismatch has risen.

    Under free disposal, all that a resource holds still competes for its whole capacity. So a sale stays in the
    demand, at its value, and the whole capacity counts as remaining.
    """
    rise = 0.0
    for k in range(collect_bids(s, row, hindsight.prices, hindsight.bids)):
        bid = hindsight.bids[k]
        j = bid.resource
        sold = _amount_taken(s, row, j)
        if s.clock.free_disposal:
            before = after = s.capacities[j]
        else:
            after = s.capacities[j] - s.used[j]
            before = after + sold
        rise -= _mismatch(hindsight, j, before)
        _add_demand(hindsight, j, bid.price, -bid.amount)
        if s.clock.free_disposal and sold:
            _add_demand(hindsight, j, s.values[taken(s, row)], sold)
        rise += _mismatch(hindsight, j, after)
    return rise


@inner
def arrival_regret(s: State, hindsight: Hindsight, row: int) -> float:
    """Return the reward for an arrival that has just been served, in units of value."""
    best_gain = 0.0
    for option in options(s, row):
        best_gain = max(best_gain, s.values[option] - cost(s, option, hindsight.prices))
    gain = 0.0
    if s.actions[row]:
        gain = s.values[taken(s, row)] - cost(s, taken(s, row), hindsight.prices)
    if s.clock.free_disposal:
        # Holding an arrival that is worth less than the price takes nothing from later ones.
        gain = max(gain, 0.0)
    if s.roads is not None:  # Over all paths, the options to come depend on the actions, so there is no D(q).
        return gain - best_gain
    return gain - best_gain - _update_mismatch(s, hindsight, row)


@inner
def regret_reward(s: State, hindsight: Hindsight, regret: float) -> float:
    """Turn the sum of ``arrival_regret`` over one step into its reward, and settle the account at the last step."""
    account = hindsight.account
    if not waiting(s):
        regret = s.clock.value - account.optimum - account.rewarded
    account.rewarded += regret
    return regret / account.optimum_per_arrival if account.optimum > 0 else 0.0
