"""A network of links, and the search for paths through it."""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from plp_gym.model.ragged import starts
from plp_gym.support.jit import allocating, kernel


class Arcs(NamedTuple):
    """The directions in which links can be crossed, grouped by the node that they leave."""

    start: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    link: np.ndarray
    length: np.ndarray
    through: np.ndarray


@dataclass(frozen=True, eq=False)
class Network:
    """Link ``j``, which is resource ``j``, joins ``tail[j]`` to ``head[j]``.

    An undirected link's capacity is shared by both directions. A node whose ``through`` is false may
    start or end a path but not be crossed.
    """

    nodes: tuple[str, ...]
    tail: np.ndarray
    head: np.ndarray
    length: np.ndarray
    through: np.ndarray
    directed: bool
    positions: np.ndarray | None = None

    def link_names(self) -> tuple[str, ...]:
        joint = ">" if self.directed else "-"
        seen: dict[str, int] = {}
        names = []
        for tail, head in zip(self.tail, self.head):
            name = f"{self.nodes[tail]}{joint}{self.nodes[head]}"
            seen[name] = seen.get(name, 0) + 1
            names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
        return tuple(names)

    @cached_property
    def arcs(self) -> Arcs:
        tail, head, link = self.tail, self.head, np.arange(len(self.tail))
        if not self.directed:
            tail, head, link = np.r_[tail, head], np.r_[head, tail], np.r_[link, link]
        order = np.argsort(tail, kind="stable")
        start = starts(np.bincount(tail, minlength=len(self.nodes)))
        # A link of length 0 still counts a little, so that fewer links win a tie.
        length = self.length[link[order]] + 1e-9 * (self.length.max(initial=0.0) or 1.0)
        tail, head = tail[order].astype(np.int64), head[order].astype(np.int64)
        return Arcs(start, tail, head, link[order], length, np.array(self.through, dtype=bool))

    def cheapest_tree(self, origin: int, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each node, the cost of the cheapest path from ``origin`` and its last arc."""
        cost, last_arc = np.empty(len(self.nodes)), np.empty(len(self.nodes), np.int64)
        search(self.arcs, int(origin), -1, np.array(costs, dtype=np.float64), cost, last_arc)
        return cost, last_arc

    def trace(self, last_arc: np.ndarray, destination: int) -> list[int]:
        """The links of the tree's path to ``destination``; none if it cannot be reached."""
        links = np.empty(len(self.nodes), np.int32)
        return links[: trace(self.arcs, last_arc, int(destination), links)].tolist()


@kernel
def trace(arcs: Arcs, last_arc: np.ndarray, destination: int, links: np.ndarray) -> int:
    """Write the links of a tree's path to ``destination``, from its start, and return how many there are."""
    count, arc = 0, last_arc[destination]
    while arc >= 0:
        count += 1
        arc = last_arc[arcs.tail[arc]]
    arc = last_arc[destination]
    for place in range(count - 1, -1, -1):
        links[place] = arcs.link[arc]
        arc = last_arc[arcs.tail[arc]]
    return count


@allocating
def search(
    arcs: Arcs, origin: int, destination: int, costs: np.ndarray, cost: np.ndarray, last_arc: np.ndarray
) -> None:
    """Dijkstra's search by cost, then by length, into ``cost`` and ``last_arc``. It stops at ``destination``.

    A link of infinite cost is closed.
    """
    length = np.full(len(cost), np.inf)
    cost[:] = np.inf
    last_arc[:] = -1
    cost[origin] = length[origin] = 0.0
    queue = [(0.0, 0.0, origin)]
    while queue:
        paid, gone, node = heapq.heappop(queue)
        if node == destination:
            return
        if (paid, gone) > (cost[node], length[node]) or (node != origin and not arcs.through[node]):
            continue
        for arc in range(arcs.start[node], arcs.start[node + 1]):
            head, total, far = arcs.head[arc], paid + costs[arcs.link[arc]], gone + arcs.length[arc]
            if total < np.inf and (total, far) < (cost[head], length[head]):
                cost[head], length[head], last_arc[head] = total, far, arc
                heapq.heappush(queue, (total, far, head))
