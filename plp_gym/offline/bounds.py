"""Bounds from theory: the fluid LP, and the guarantee of the paper's Theorem 1."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from plp_gym.model.catalogue import Catalogue
from plp_gym.model.instance import Instance, altered, compact, require_instance
from plp_gym.model.source import Source
from plp_gym.model.variation import Variation
from plp_gym.offline.solve import solve_offline, solve_weighted
from plp_gym.support.checks import PlpError


class Demand(NamedTuple):
    """Independent arrivals of finitely many types."""

    types: Instance  # an arrival for each type, with an episode's capacities
    probabilities: np.ndarray  # periods x types; the periods are spread evenly over the episode
    arrivals: int


def _expecting_the_same(source: Source) -> Source:
    """The source under those variations that leave its expected demand as it is."""
    while (
        isinstance(source, Variation) and source.changes.horizon != "unknown" and not source.changes.surprise
    ):
        source = source.base
    return source


def finite_types(source: Source) -> Catalogue | None:
    """The catalogue behind ``source``, if its expected demand is a finite list of types that is at hand."""
    base = _expecting_the_same(source)
    return base if isinstance(base, Catalogue) and base.finite else None


def independent_demand(source: Source) -> Demand | None:
    """The source's exact demand, if its arrivals are independent draws from finitely many types."""
    catalogue, rules = finite_types(source), source.market
    if catalogue is None or not rules.horizon_known or rules.bundles.network is not None:
        return None
    while isinstance(source, Variation):
        # Shuffling keeps arrivals independent only if all periods are alike.
        if source.changes.order not in ("given", "random" if len(catalogue.probabilities) == 1 else "given"):
            return None
        source = source.base
    types = altered(catalogue.types, capacities=rules.capacities, free_disposal=rules.free_disposal)
    return Demand(types, catalogue.probabilities, catalogue.arrivals)


def fluid_bound(source: Source) -> float:
    """The LP on expected demand. No policy's mean value exceeds it, nor does the mean offline optimum."""
    listing = getattr(_expecting_the_same(source), "list_types", None)  # A city lists its own only if asked.
    catalogue = finite_types(source if listing is None else listing())
    if catalogue is None:
        raise PlpError(
            "fluid_bound needs a source of finitely many types and a known horizon, such as an airline "
            "file, the AdWords generator or a network with value='unit'; for one episode use solve_offline"
        )
    types = altered(catalogue.types, capacities=source.market.capacities)
    return solve_weighted(types, catalogue.expected_counts()).value


def guarantee(instance: Instance) -> float | None:
    """The smallest epsilon for which both conditions of Theorem 1 hold, or None if none below 1 does.

    With K = (m + 1)(ln n + ln q) they are max(w) / OPT <= epsilon / K and max(a / c) <= epsilon^3 / K.
    Over all paths, q is bounded by the product of the nodes' out-degrees.
    """
    require_instance(instance, "guarantee")
    optimum = solve_offline(instance).value
    if optimum == 0:
        return None
    table = compact(instance).bundles
    log_q, capacities = math.log(instance.max_options), instance.capacities[table.resource]
    if table.network is not None:
        log_q = float(np.log(np.maximum(np.diff(table.network.arcs.start), 1)).sum())
        capacities = instance.capacities.min()
    if not np.all(capacities > 0):
        return None
    factor = (instance.resources + 1) * (math.log(instance.arrivals) + log_q)
    largest_use = (table.amount / capacities).max(initial=0.0)
    epsilon = max(factor * instance.values.max() / optimum, (factor * largest_use) ** (1 / 3))
    return float(epsilon) if epsilon < 1 else None
