"""What the package is timed against: the same work, written plainly."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from plp_gym import Instance
from plp_gym.model.instance import altered
from plp_gym.offline.integer import use_matrix


def _linprog(instance: Instance, **options: float) -> OptimizeResult:
    size = len(instance.values)
    choose = sparse.csr_array((np.ones(size), np.arange(size), instance.option_start))
    limits = np.r_[instance.capacities, np.ones(instance.arrivals)]
    return linprog(-instance.values, sparse.vstack([use_matrix(instance), choose]), limits, options=options)


def plain_linprog(instance: Instance) -> float | None:
    """The optimum, or None if 20 seconds are not enough."""
    result = _linprog(instance, time_limit=20)
    assert result.status in (0, 1), result.message
    return -result.fun if result.success else None


def min_cost_flow(instance: Instance) -> float:
    """Display ads through OR-Tools, with values in thousandths. Raises ImportError where it is absent."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    n, m, flow = instance.arrivals, instance.resources, SimpleMinCostFlow()
    impression = np.repeat(np.arange(n), np.diff(instance.option_start))
    tails = np.r_[impression, np.arange(n + m)]
    heads = np.r_[n + instance.bundles.resource[instance.bundle], np.full(n + m, n + m)]
    capacities = np.r_[np.ones(len(impression) + n), instance.capacities].astype(np.int64)
    costs = np.r_[-np.round(1000 * instance.values), np.zeros(n + m)].astype(np.int64)
    flow.add_arcs_with_capacity_and_unit_cost(tails, heads, capacities, costs)
    flow.set_nodes_supplies(np.arange(n + m + 1), np.r_[np.ones(n), np.zeros(m), -n].astype(np.int64))
    flow.solve()
    return -flow.optimal_cost() / 1000


def numpy_loop(name: str, instance: Instance) -> float:
    """A policy on display ads with free disposal: a row of values at a time, and each advertiser's sorted."""
    n, m, contracts = instance.arrivals, instance.resources, instance.capacities
    matrix = sparse.csr_array(
        (instance.values, instance.bundle, instance.option_start), shape=(n, m)
    ).toarray()
    held = [np.zeros(int(c)) for c in contracts]  # rising, and padded with zeros
    growth = [(1 + 1 / max(c, 1)) ** np.arange(c)[::-1] for c in contracts]
    weights = [g / g.sum() for g in growth]
    beta, floor, trained = np.zeros(m), np.zeros(m), np.zeros(m)
    theta, left, offered, offers = np.full(m, 1.2), 1.4 * contracts, np.zeros(m), np.zeros(m)
    sample = n // 100 if name == "hybrid" else n
    for t, row in enumerate(matrix):
        if t == sample:
            first = altered(instance.take(np.arange(t)), capacities=contracts * t / n)
            trained = -_linprog(first).ineqlin.marginals[:m]
        prices = beta
        if t >= sample:
            alpha = 1 - (t - sample) / (n - 1 - sample)
            prices = alpha * trained + (1 - alpha) * beta
        if name == "mirror_descent":
            prices = np.maximum(0.7 * theta * offered / np.maximum(offers, 1), floor)
        gains = np.where((row > 0) & (contracts > 0), row - prices, -1.0)
        j = gains.argmax()
        if gains[j] >= 0 and row[j] > floor[j]:
            place = held[j].searchsorted(row[j]) - 1
            held[j][:place] = held[j][1 : place + 1]
            held[j][place], floor[j] = row[j], held[j][0] if place else row[j]
            beta[j] = (
                floor[j] if name == "greedy" else held[j] @ weights[j] if name == "pd_exp" else held[j].mean()
            )
        if name == "mirror_descent":
            used = (np.arange(m) == j) * (gains[j] >= 0)
            offered, offers = offered + row, offers + (row > 0)
            theta = np.maximum(theta + 0.7 / np.sqrt(1 + left) * (used - left / (n - t)), 0)
            left = np.maximum(left - used, 0)
    return float(sum(own.sum() for own in held))
