"""The k shortest paths between pairs of nodes, found when they are first asked for.

Yen's algorithm searches the whole graph many times for one pair. Here it gets only a corridor: the arcs
through which the way from origin to destination is least longer than the shortest. The corridor widens
until no path that leaves it could be among the k shortest, so the paths are those of the whole graph.
"""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from plp_gym.model.network import Network
from plp_gym.support.jit import kernel
from plp_gym.support.progress import progress_bar

if TYPE_CHECKING:
    from scipy import sparse

Path = list[int]
_TREE_BYTES = 2**28  # of distances kept from origins and to destinations
_QUICK = 2000  # Fewer pairs than this need no progress bar.


@lru_cache(maxsize=8)
def finder_for(network: Network, count: int) -> Finder:
    return Finder(network, count)


class Finder:
    """Finds and keeps up to ``count`` shortest simple paths for each pair, as lists of links."""

    def __init__(self, network: Network, count: int) -> None:
        from scipy import sparse

        self.network, self.count = network, count
        self._found: dict[tuple[int, int], list[Path]] = {}
        self._trees: dict[tuple[int, bool], np.ndarray] = {}
        # SciPy knows neither parallel links nor closed nodes. So each arc becomes a node of its own, its
        # middle, and the arcs out of a closed node leave from a copy that no arc enters, its exit.
        arcs, nodes = network.arcs, len(network.nodes)
        self._exits = np.where(network.through, np.arange(nodes), nodes + np.arange(nodes))
        self._first_middle = 2 * nodes
        self._graph = self._split(np.arange(len(arcs.link)), np.arange(2 * nodes + len(arcs.link)))
        self._reverse = sparse.csr_array(self._graph.T)

    def _split(self, chosen: np.ndarray, nodes: np.ndarray) -> sparse.csr_array:
        """The graph of the ``chosen`` arcs, whose nodes are numbered by their place in ``nodes``."""
        from scipy import sparse

        arcs, middle = self.network.arcs, self._first_middle + chosen
        tails = np.concatenate([self._exits[arcs.tail[chosen]], middle])
        heads = np.concatenate([middle, arcs.head[chosen]])
        ends = tuple(np.searchsorted(nodes, side).astype(np.int32) for side in (tails, heads))
        return sparse.csr_array((np.tile(arcs.length[chosen], 2), ends), shape=(len(nodes),) * 2)

    def paths(self, pairs: np.ndarray) -> list[list[Path]]:
        wanted = [(origin, destination) for origin, destination in pairs.tolist()]
        new = [pair for pair in wanted if pair not in self._found]
        with progress_bar("paths", len(new), 0, False if len(new) < _QUICK else None) as advance:
            for pair in new:
                self._found[pair] = self._one(*pair) if self.count == 1 else self._several(*pair)
                advance("")
        return [self._found[pair] for pair in wanted]

    def load(self, pairs: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """What each link carries if every flow takes its first path. ``pairs`` are sorted by origin."""
        arcs, carried = self.network.arcs, np.zeros(len(self.network.tail))
        origins, firsts = np.unique(pairs[:, 0], return_index=True)
        for origin, rows in zip(origins.tolist(), np.split(np.arange(len(pairs)), firsts[1:])):
            _carry(
                arcs.tail, arcs.link, self._last_arcs(origin), origin, pairs[rows, 1], flows[rows], carried
            )
        return carried

    def _last_arcs(self, origin: int) -> np.ndarray:
        """For each node, the last arc of the first path from ``origin``. Ties fall as they do in ``paths``."""
        from scipy.sparse.csgraph import dijkstra

        if self.count == 1:
            return self.network.cheapest_tree(origin, np.zeros(len(self.network.tail)))[1]
        before = dijkstra(self._graph, indices=self._exits[origin], return_predecessors=True)[1]
        return np.maximum(before[: len(self.network.nodes)].astype(np.int64) - self._first_middle, -1)

    def _tree(self, node: int, outward: bool) -> np.ndarray:
        """The last arcs from ``node``; or for several paths, the distances from or to it of each arc's middle."""
        from scipy.sparse.csgraph import dijkstra

        if (node, outward) not in self._trees:
            if 8 * len(self._trees) * self._graph.shape[0] > _TREE_BYTES:
                self._trees.popitem()
            if self.count == 1:
                tree = self._last_arcs(node)
            else:
                graph, start = (self._graph, self._exits[node]) if outward else (self._reverse, node)
                tree = dijkstra(graph, indices=start)[self._first_middle :]
            self._trees[node, outward] = tree
        return self._trees[node, outward]

    def _one(self, origin: int, destination: int) -> list[Path]:
        path = self.network.trace(self._tree(origin, True), destination)
        return [path] if path else []

    def _several(self, origin: int, destination: int) -> list[Path]:
        through = self._tree(origin, True) + self._tree(destination, False)  # the best way through each arc
        lengths = np.sort(through[np.isfinite(through)])
        if not lengths.size:
            return []
        width = int(np.searchsorted(lengths, lengths[0] * (1 + 1e-9), "right")) + 16 * self.count
        while True:
            edge = lengths[width] if width < len(lengths) else np.inf
            found, longest = self._within(np.flatnonzero(through < edge), origin, destination)
            if edge == np.inf or (len(found) == self.count and longest < edge * (1 - 1e-9)):
                return found
            width *= 2

    def _within(self, chosen: np.ndarray, origin: int, destination: int) -> tuple[list[Path], float]:
        """The shortest paths that use only the ``chosen`` arcs, and the length of the last."""
        from scipy.sparse.csgraph import yen

        arcs, start = self.network.arcs, self._exits[origin]
        ends = self._exits[arcs.tail[chosen]], arcs.head[chosen]
        nodes = np.unique(np.concatenate([*ends, self._first_middle + chosen]))
        source, sink = np.searchsorted(nodes, [start, destination]).tolist()
        lengths, trees = yen(self._split(chosen, nodes), source, sink, self.count, return_predecessors=True)
        found = []
        for before in trees.tolist():
            visited, node = [], sink
            while (node := before[node]) >= 0:
                visited.append(node)
            found.append(arcs.link[nodes[visited[-2::-2]] - self._first_middle].tolist())
        return found, float(lengths[-1]) if found else np.inf


@kernel
def _carry(
    tail: np.ndarray,
    link: np.ndarray,
    last_arc: np.ndarray,
    origin: int,
    destinations: np.ndarray,
    flows: np.ndarray,
    carried: np.ndarray,
) -> None:
    for k, node in enumerate(destinations):
        while node != origin and last_arc[node] >= 0:
            carried[link[last_arc[node]]] += flows[k]
            node = tail[last_arc[node]]
