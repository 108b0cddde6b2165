"""The queue from which arrivals enter a game, one at a time.

Only the engine's caller holds the queue. A policy sees the game alone, and so cannot look ahead.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plp_gym.engine.rules import reroute
from plp_gym.engine.state import Roads, State, now, waiting
from plp_gym.support.jit import inner, kernel, non_negative


class ArrivalQueue(NamedTuple):
    """The arrivals that a game will be given: a whole episode, or a live caller's one current request.

    The first six arrays are laid out like those of a ``State``.

    Attributes:
        times: For each arrival, the share of the episode's time that has passed. Only a timed game reads it.
        ends: In routing over all paths, the origin and destination of each bundle. Otherwise it is None.
        copied: For each bundle, its index in the game's table, or -1 until an arrival has brought it there.
        live: Whether the queue holds only the current request, at position 0. The caller overwrites it each time,
            so its bundles are always copied afresh.
        imposed: For each arrival, the action that a compiled policy must take in place of its own, or -1 if it is
            free to choose. An empty array imposes nothing.
    """

    option_start: np.ndarray
    values: np.ndarray
    bundle: np.ndarray
    use_start: np.ndarray
    resource: np.ndarray
    amount: np.ndarray
    times: np.ndarray
    ends: np.ndarray | None
    copied: np.ndarray
    live: bool
    imposed: np.ndarray


@inner
def imposed_action(s: State, queue: ArrivalQueue) -> int:
    """Return the action that ``queue`` imposes on the current arrival, or -1 if it imposes none."""
    if not len(queue.imposed):
        return -1
    return queue.imposed[0 if queue.live else s.clock.time]


@kernel
def reveal(s: State, queue: ArrivalQueue) -> None:
    """Copy the next arrival from ``queue`` into the state, where it then awaits a decision.

    This copies the arrival's options, any of their bundles that the state lacks, and its moment. It does nothing if
    an arrival is already waiting or the queue has ended. The state's arrays must already have room.
    """
    clock = s.clock
    position = 0 if queue.live else clock.time
    if waiting(s) or position + 1 >= len(queue.option_start):
        return
    if clock.forgets and queue.live:
        # Reuse row 0 and empty the table of bundles, so that a live game's arrays do not grow.
        clock.first = clock.time
        clock.bundles = 0
    row = now(s)
    if clock.forgets:
        s.option_start[row] = 0
    option = non_negative(s.option_start[row])
    for queued_option in range(non_negative(queue.option_start[position]), queue.option_start[position + 1]):
        queued_bundle = non_negative(queue.bundle[queued_option])
        if queue.live or queue.copied[queued_bundle] < 0:
            queue.copied[queued_bundle] = _copy_bundle(s, queue, queued_bundle)
        s.values[option] = queue.values[queued_option]
        s.bundle[option] = queue.copied[queued_bundle]
        option += 1
    s.option_start[row + 1] = option
    if clock.timed:
        s.moments[row] = queue.times[position]
    clock.arrived += 1
    _offer_path(s, s.roads, queue, position)


@inner
def _copy_bundle(s: State, queue: ArrivalQueue, queued_bundle: int) -> int:
    """Append one of the queue's bundles to the state's table, and return its index there."""
    bundle = s.clock.bundles
    use = s.use_start[bundle]
    for queued_use in range(queue.use_start[queued_bundle], queue.use_start[queued_bundle + 1]):
        s.resource[use] = queue.resource[queued_use]
        s.amount[use] = queue.amount[queued_use]
        use += 1
    s.use_start[bundle + 1] = use
    s.clock.bundles += 1
    return bundle


@inner
def _offer_path(s: State, roads: Roads | None, queue: ArrivalQueue, position: int) -> None:
    """In routing over all paths, give the new request a bundle of its own, holding the shortest path with room.

    The bundle that the request came with is remembered in ``roads``. For other problems this does nothing.
    """
    if roads is None:
        return
    option = s.option_start[now(s)]
    ends = queue.ends
    assert ends is not None
    for queued_option in range(queue.option_start[position], queue.option_start[position + 1]):
        request = s.bundle[option]
        roads.request[option] = request
        roads.ends[request, 0] = ends[queue.bundle[queued_option], 0]
        roads.ends[request, 1] = ends[queue.bundle[queued_option], 1]
        s.bundle[option] = s.clock.bundles
        s.clock.bundles += 1
        roads.link_cost[:] = 0.0  # At prices of 0, the search goes by length alone.
        reroute(s, roads, roads.link_cost, 0.0, s.clock.time)
