"""The state of an episode in progress, as arrays that compiled kernels read and write.

These terms are used throughout the engine:

- An *arrival* is one request. Its *time* is its position in the episode, counted from 0.
- An *option* is one way to serve an arrival. It has a value and a bundle.
- A *bundle* is a list of *uses*, and a use is an amount of one resource. Several options can share a bundle.
- An *action* is 0 to decline the current arrival, or ``k`` to take its ``k``-th option.
- A *row* is an arrival's index in the arrays: ``row = time - clock.first``. A live game that keeps no history moves
  ``clock.first`` up with each arrival, and so reuses row 0. In all other games ``clock.first`` stays 0.
- Under *free disposal*, a full resource accepts another arrival and gives up (*displaces*) the least valuable one.
  It applies only to display ads, where every option uses one unit of one resource, the advertiser.
- A resource's *window* is the part of the episode in which it is open, and a *calendar* is the set of all windows.
- In routing *over all paths*, a request may take any path through a network, and not only one from a list.

The arrays may be longer than their contents. Kernels check no bounds, so ``Game.reserve`` must make room first.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from plp_gym.model.network import Arcs
from plp_gym.offline.program import Program
from plp_gym.support.jit import Record, assembling, inner, non_negative, record_type

# The scalars of a State. They are one record so that a kernel can change them in place.
CLOCK = record_type(
    # The number of arrivals that have been served, which is also the time of the current arrival.
    time=np.int64,
    # The number of arrivals that have been revealed: time + 1 while one awaits a decision, and otherwise time.
    # In a GameBatch, which loads whole episodes, it is the length of the episode from the start.
    arrived=np.int64,
    # The time of the arrival in row 0.
    first=np.int64,
    # The number of bundles that have been copied into the state's table. A GameBatch does not maintain it.
    bundles=np.int64,
    # The number of arrivals in the episode, or 0 if policies are not told it.
    horizon=np.int64,
    # The time of the arrival that the last step displaced under free disposal, or -1 if it displaced none.
    displaced=np.int64,
    # The sum of the rewards so far: the total value of the options taken, less any that were displaced.
    value=np.float64,
    # In routing over all paths, whether best_action has ever chosen a path by its price.
    rerouted=np.bool_,
    # Whether each arrival comes with the share of the episode's time that has passed, in State.moments.
    timed=np.bool_,
    # Whether a full resource accepts more arrivals and keeps the most valuable. If not, capacities are hard.
    free_disposal=np.bool_,
    # Whether no history is kept, so that each arrival's options overwrite those of the previous arrival.
    forgets=np.bool_,
)

# An arrival that a resource holds under free disposal.
HOLDING = record_type(
    value=np.float64,  # The value of the option that was taken.
    arrival=np.int64,  # The time of the arrival.
)


class Roads(NamedTuple):
    """The extra state of routing over all paths.

    A request has a single option. ``rules.reroute`` rewrites that option's bundle with the path that it finds, so
    the bundle that the request came with is remembered here.

    Attributes:
        arcs: The network, in the form that the path search reads.
        request: For each option, the bundle that it came with, which holds its shortest path and its size.
        ends: For each bundle that ``request`` names, the origin node and the destination node.
        link_cost: Scratch space for the search: the cost of each link.
        node_cost: Scratch space for the search: the cost of the cheapest path found to each node.
        last_arc: Scratch space for the search: the last arc of that path, for each node.
    """

    arcs: Arcs
    request: np.ndarray
    ends: np.ndarray
    link_cost: np.ndarray
    node_cost: np.ndarray
    last_arc: np.ndarray


class State(NamedTuple):
    """The arrivals revealed so far, the decisions made on them, and the use of the resources.

    The first six arrays are laid out like those of an ``Instance``. ``queue.reveal`` appends to them and to
    ``moments``. ``rules.step`` writes the action and the reward, and updates the resources and the clock.

    Attributes:
        option_start: For each row, its first option. Row ``i`` has ``range(option_start[i], option_start[i + 1])``.
        values: For each option, its value.
        bundle: For each option, the index of its bundle.
        use_start: For each bundle, its first use. Bundle ``b`` has ``range(use_start[b], use_start[b + 1])``.
        resource: For each use, the index of the resource.
        amount: For each use, the amount of that resource.
        moments: For each row, the share of the episode's time that had passed, from 0 to 1. It is filled in only if
            ``clock.timed`` is set.
        actions: For each served row, the action that was carried out. An infeasible action is recorded as 0.
        rewards: For each served row, the value taken less the value displaced.
        payments: For each served row, what the arrival paid at posted prices. Only ``rules.sell`` charges anything.
        capacities: For each resource, its capacity. It does not change during an episode.
        windows: For each resource, the shares of the episode at which it opens and closes, in two columns. It has
            no rows if there is no calendar. Windows only inform the policy: the engine does not enforce them.
        used: For each resource, the amount in use. Under free disposal, this is the number of arrivals it holds.
        least: For each resource, the smallest value that it holds if it is full under free disposal, and otherwise
            0. This is what it would give up to make room for another arrival.
        held_start: Under free disposal, the index at which each resource's heap begins in the next array.
        held: Under free disposal, a binary min-heap by value of ``HOLDING`` records for each resource, one heap
            after another. The heap of resource ``j`` has ``used[j]`` entries.
        roads: The extra state of routing over all paths, or None for any other problem.
        clock: The counters and flags, as a ``CLOCK`` record.
    """

    option_start: np.ndarray
    values: np.ndarray
    bundle: np.ndarray
    use_start: np.ndarray
    resource: np.ndarray
    amount: np.ndarray
    moments: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    payments: np.ndarray
    capacities: np.ndarray
    windows: np.ndarray
    used: np.ndarray
    least: np.ndarray
    held_start: np.ndarray
    held: np.ndarray
    roads: Roads | None
    clock: Record


# A State and an offline Program begin with the same six arrays, so kernels that read only those accept either.
Arrivals: TypeAlias = State | Program


def boxed(s: State) -> State:
    """Return the same state with its clock wrapped in an array of one record. No data is copied.

    Use this for a kernel that Python calls at every step, because passing a bare record to compiled code takes four
    times as long as passing all the arrays. The kernel undoes it with ``unboxed``.
    """
    return s._replace(clock=s.clock.base)


@assembling
def unboxed(s: State) -> State:
    """Return a ``boxed`` state with its clock as a bare record again, which is the form that the rules take."""
    return State(*(s[:-1] + (s.clock[0],)))  # noqa: RUF005 (numba unpacks only a last argument)


@inner
def now(s: State) -> int:
    """Return the row of the current arrival."""
    return non_negative(s.clock.time - s.clock.first)


@inner
def waiting(s: State) -> bool:
    """Return whether an arrival has been revealed and awaits a decision."""
    return s.clock.time < s.clock.arrived


@inner
def options(s: Arrivals, row: int) -> range:
    """Return the indices of the options of the arrival in ``row``."""
    return range(non_negative(s.option_start[row]), s.option_start[row + 1])


@inner
def uses(s: Arrivals, option: int) -> range:
    """Return the indices of the uses in an option's bundle."""
    bundle = non_negative(s.bundle[option])
    return range(non_negative(s.use_start[bundle]), s.use_start[bundle + 1])


@inner
def resource_of(s: Arrivals, use: int) -> int:
    """Return the resource of a use, as a 64-bit integer.

    The array holds 32-bit integers, but loop counters have 64 bits. A kernel that was called with both widths would
    be compiled twice.
    """
    return non_negative(s.resource[use])


@inner
def taken(s: State, row: int) -> int:
    """Return the index of the option that was taken in ``row``. The row's action must not be 0."""
    return s.option_start[row] + s.actions[row] - 1


@inner
def passed_at(s: State, row: int) -> float:
    """Return the share of the episode that has passed at ``row``, from 0 to 1.

    If arrivals are timed, this is the row's moment, or the latest moment for a row that has not been revealed.
    Otherwise it is ``min(time / horizon, 1)`` for the row's time, or 0 if the horizon is hidden too.
    """
    if s.clock.timed:
        return s.moments[max(min(row, s.clock.arrived - s.clock.first - 1), 0)]
    if s.clock.horizon:
        return min((s.clock.first + row) / s.clock.horizon, 1.0)
    return 0.0


@inner
def passed(s: State) -> float:
    """Return the share of the episode that has passed at the current arrival."""
    return passed_at(s, now(s))


@inner
def knows_time(s: State) -> bool:
    """Return whether progress through the episode is known, from timed arrivals or from the horizon."""
    return s.clock.timed or s.clock.horizon > 0


@inner
def passed_by_count(s: State) -> float:
    """Return the share of the episode that has passed, as the policies of Feldman et al. measure it.

    A calendar makes ``passed`` follow the clock even if the horizon is known. Those policies ignore the calendar,
    so in that case this returns ``min(time / horizon, 1)``. In every other case it equals ``passed``.
    """
    if len(s.windows) and s.clock.horizon:
        return min(s.clock.time / s.clock.horizon, 1.0)
    return passed(s)


@inner
def window(s: State, j: int) -> tuple[float, float]:
    """Return the shares of the episode at which resource ``j`` opens and closes: (0, 1) without a calendar."""
    return (s.windows[j, 0], s.windows[j, 1]) if len(s.windows) else (0.0, 1.0)


@inner
def open_for(s: State, j: int, share: float) -> tuple[float, float]:
    """Return how long resource ``j`` has been open, and how long it will stay open, once ``share`` has passed.

    Both lengths are shares of the episode.
    """
    opens, closes = window(s, j)
    inside = min(max(share, opens), closes)
    return inside - opens, closes - inside
