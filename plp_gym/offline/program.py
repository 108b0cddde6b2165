"""The packing LP in the form that the solvers take, and the two bounds that prove a solution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plp_gym.model.instance import Instance, packed
from plp_gym.model.ragged import frozen, row_max, totals
from plp_gym.support.jit import allocating, inner


class Program(NamedTuple):
    """An instance's arrays, where arrival ``i`` stands for ``weight[i]`` copies of itself."""

    option_start: np.ndarray  # Arrival i has the options from option_start[i] up to option_start[i + 1].
    values: np.ndarray  # of each option
    bundle: np.ndarray  # of each option: the list of uses that it needs, which options may share
    use_start: np.ndarray  # Bundle b has the uses from use_start[b] up to use_start[b + 1].
    resource: np.ndarray  # of each use
    amount: np.ndarray  # of each use
    capacities: np.ndarray  # of each resource
    weight: np.ndarray  # of each arrival


def program(instance: Instance, weight: np.ndarray | None = None) -> Program:
    """Return an instance's LP. Arrival ``i`` counts ``weight[i]`` times, and by default once."""
    copies = frozen(np.ones(instance.arrivals) if weight is None else weight)
    return Program._make((*packed(instance), instance.capacities, copies))


@inner
def fill_costs(lp: Program, prices: np.ndarray, costs: np.ndarray) -> None:
    """Write each bundle's cost at ``prices`` into ``costs``. It is infinite if it needs a resource of capacity 0."""
    for b in range(len(costs)):
        total = 0.0
        for u in range(lp.use_start[b], lp.use_start[b + 1]):
            j = lp.resource[u]
            total += lp.amount[u] * prices[j] if lp.capacities[j] > 0 else np.inf
        costs[b] = total


def typical_prices(lp: Program) -> np.ndarray:
    """Return the mean value offered per unit of each resource, which is the scale on which its price moves.

    An option's value is split equally over the resources that it uses.
    """
    weight = np.repeat(lp.weight, np.diff(lp.option_start))
    bundle_size = np.diff(lp.use_start)
    bundle_value = totals(lp.bundle, weight * lp.values, len(bundle_size))
    bundle_count = totals(lp.bundle, weight, len(bundle_size))
    value_of_use = np.repeat(bundle_value / np.maximum(bundle_size, 1), bundle_size)
    value = totals(lp.resource, value_of_use, len(lp.capacities))
    units = totals(lp.resource, np.repeat(bundle_count, bundle_size) * lp.amount, len(lp.capacities))
    return value / np.where(units > 0, units, 1.0)


@allocating
def dual_bound(lp: Program, prices: np.ndarray) -> float:
    """Return the dual objective, which bounds the optimum from above for any non-negative prices::

        sum_j c_j beta_j + sum_i weight_i max(0, max_o (w_io - sum_j beta_j a_ioj))

    A resource of capacity 0 can be priced at no cost, so this raises its price in place until no
    option that needs it gains more than the arrival's best other choice.
    """
    costs = np.empty(len(lp.use_start) - 1)
    fill_costs(lp, prices, costs)
    total = (prices * lp.capacities).sum()
    for i, weight in enumerate(lp.weight):
        best = 0.0
        for o in range(lp.option_start[i], lp.option_start[i + 1]):
            best = max(best, lp.values[o] - costs[lp.bundle[o]])
        total += weight * best
        for o in range(lp.option_start[i], lp.option_start[i + 1]):
            b = lp.bundle[o]
            if costs[b] == np.inf:
                for u in range(lp.use_start[b], lp.use_start[b + 1]):
                    if lp.capacities[lp.resource[u]] == 0:
                        prices[lp.resource[u]] = max(
                            prices[lp.resource[u]], (lp.values[o] - best) / lp.amount[u]
                        )
    return total


def feasible(instance: Instance, lp: Program, shares: np.ndarray) -> tuple[np.ndarray, float]:
    """Return ``shares`` scaled down wherever they overfill a resource, and their value, which is a lower bound."""
    weight = np.repeat(lp.weight, np.diff(lp.option_start))
    used = instance.usage(shares * weight)
    over = used > lp.capacities * (1 + 1e-12)
    if over.any():
        excess = np.where(over, 1 - lp.capacities / np.where(over, used, 1.0), 0.0)
        shares = shares * (1 - row_max(lp.use_start, excess[lp.resource]))[lp.bundle]
    return shares, float((shares * weight * lp.values).sum())
