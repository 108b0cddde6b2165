"""The LP over all paths of a network, by column generation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from plp_gym.model.bundles import Bundles
from plp_gym.model.instance import Instance, altered, compact
from plp_gym.model.ragged import gather, owners, starts
from plp_gym.offline.lp import GAP, Solution, solve_lp
from plp_gym.support.checks import PlpError


def solve_all_paths(instance: Instance, weight: np.ndarray | None = None) -> Solution:
    """Solve over the paths found so far, add each request's cheapest at the prices, and repeat."""
    instance = compact(instance)
    requests, network = instance.bundles, instance.bundles.network
    assert network is not None and requests.ends is not None
    sizes = requests.amount[requests.start[:-1]]
    pools = [[tuple(requests.uses(b))] for b in range(len(requests))]
    arrival = owners(instance.option_start)
    copies = np.ones(len(arrival)) if weight is None else weight[arrival]
    closed = instance.capacities == 0
    while True:
        best = solve_lp(_listed(instance, pools, sizes), weight)
        # Closed links are priced out of every path, listed or not.
        prices = np.where(closed, instance.values.max(initial=0) / sizes.min(initial=np.inf), best.prices)
        trees = {origin: network.cheapest_tree(origin, prices) for origin in set(requests.ends[:, 0])}
        cheapest = np.array([trees[origin][0][end] for origin, end in requests.ends])
        gains = np.maximum(instance.values - (sizes * cheapest)[instance.bundle], 0.0)
        bound = float((prices * instance.capacities).sum() + (copies * gains).sum())
        paths = [tuple(network.trace(trees[origin][1], end)) for origin, end in requests.ends]
        new = [b for b in np.unique(instance.bundle[gains > 0]) if paths[b] not in pools[b]]
        if bound <= best.value * (1 + 1e-9) or not new:
            break
        for b in new:
            pools[b].append(paths[b])
    if not bound <= best.value * (1 + GAP):
        raise PlpError(f"the optimum over all paths lies between {best.value:.9g} and {bound:.9g}, unproven")
    return replace(best, upper_bound=max(bound, best.value), prices=prices)


def _listed(instance: Instance, pools: list[list[tuple[int, ...]]], sizes: np.ndarray) -> Instance:
    """The ordinary instance in which each request's options are the paths of its pool."""
    counts = np.array([len(pool) for pool in pools], dtype=np.int64)
    start, bundle = gather(starts(counts), instance.bundle)
    return altered(
        instance,
        option_start=start[instance.option_start],
        values=np.repeat(instance.values, np.diff(start)),
        bundle=bundle,
        bundles=Bundles.of_sets([path for pool in pools for path in pool], np.repeat(sizes, counts)),
        option_names=None,
    )
