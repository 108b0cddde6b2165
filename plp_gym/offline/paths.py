"""The LP over all paths of a network, by column generation."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from plp_gym.model.bundles import Bundles
from plp_gym.model.instance import Instance, altered, compact
from plp_gym.model.ragged import gather, owners, starts, totals
from plp_gym.offline.lp import GAP, Solution, solve_lp
from plp_gym.support.checks import PlpError, warn

_MANY_LINKS = 1000  # Beyond this each LP is slow, and paths that avoid one another save most of them.
_PASSES, _STEEPNESS = 3, 8.0
_PATIENCE = 30.0  # seconds


def solve_all_paths(instance: Instance, weight: np.ndarray | None = None) -> Solution:
    """Solve over the paths found so far, add each request's cheapest at the prices, and repeat."""
    instance = compact(instance)
    requests, network = instance.bundles, instance.bundles.network
    assert network is not None and requests.ends is not None
    sizes = requests.amount[requests.start[:-1]]
    pools = [[tuple(requests.uses(b))] for b in range(len(requests))]
    arrival = owners(instance.option_start)
    copies = np.ones(len(arrival)) if weight is None else weight[arrival]
    closed, began, told = instance.capacities == 0, time.monotonic(), False
    spread = instance.resources <= _MANY_LINKS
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
        if not told and time.monotonic() - began > _PATIENCE:
            told = True
            warn(
                f"the optimum over all paths is above {best.value:.6g}, and proving it may take very long on a "
                "network so large and congested. That over paths=3 takes seconds"
            )
        if not spread:
            spread = True
            paths = _spread_out(
                requests, sizes * totals(instance.bundle, copies, len(pools)), instance.capacities
            )
            new = [b for b, path in enumerate(paths) if path not in pools[b]]
        for b in new:
            pools[b].append(paths[b])
    if not bound <= best.value * (1 + GAP):
        raise PlpError(f"the optimum over all paths lies between {best.value:.9g} and {bound:.9g}, unproven")
    return replace(best, upper_bound=max(bound, best.value), prices=prices)


def _spread_out(requests: Bundles, flows: np.ndarray, capacities: np.ndarray) -> list[tuple[int, ...]]:
    """A path for each request, such that few links are crowded. Each in turn moves to where others leave room."""
    network, ends = requests.network, requests.ends
    assert network is not None and ends is not None
    room = np.maximum(capacities, 1e-9 * flows.sum())
    paths: list[list[int]] = [[] for _ in flows]
    load, costs = np.zeros(len(room)), 1 / room

    def add(links: list[int], flow: float) -> None:
        load[links] += flow
        costs[links] = np.exp(np.minimum(_STEEPNESS * load[links] / room[links], 100)) / room[links]

    for _ in range(_PASSES):
        for b, (origin, destination) in enumerate(ends):
            add(paths[b], -flows[b])
            paths[b] = network.trace(network.cheapest_tree(origin, costs)[1], destination)
            add(paths[b], flows[b])
    return [tuple(path or requests.uses(b)) for b, path in enumerate(paths)]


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
