"""How much dividing a log into slots and periods changes it, measured on the log itself.

A *stay* is the time for which an option holds its resources. It is rounded out to whole slots, so stays that do not
overlap may compete. It is also cut at the end of a period, and its parts are decided separately. Each effect is
measured by what greedy earns with it and without it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plp_gym.model.instance import Instance
from plp_gym.model.ragged import gather, owners, row_max, starts
from plp_gym.sources.times import TimeGrid, length_as_text, length_of
from plp_gym.support.jit import kernel

_NOTICEABLE = 0.05  # An effect is reported if it concerns at least this share of the value.
_NEGLIGIBLE = 0.02  # A slot is suggested if its effect is below this share.
_SHORTER_SLOTS = "12h", "6h", "1h", "30min", "15min", "5min", "1min", "10s", "1s"
_LONGER_PERIODS = "1D", "7D", "28D", "91D", "364D"
_TICK = np.timedelta64(1, "us")


class Stays(NamedTuple):
    """A log's requests, in the order in which they were made, and when each option's stay begins and ends."""

    requests: Instance
    begins: np.ndarray
    ends: np.ndarray

    def intervals(self, grid: TimeGrid) -> tuple[np.ndarray, np.ndarray]:
        """Return the number of the first interval that each stay touches, and of the one after its last."""
        return grid.number(self.begins), grid.number(self.ends - _TICK) + 1


def slot_warnings(stays: Stays, slots: TimeGrid, periods: TimeGrid) -> list[str]:
    """Return a warning for the slots and one for the periods, each only if it changes the log noticeably."""
    in_slots = _greedy_value(stays.requests, *stays.intervals(slots))
    if in_slots >= (1 - 1e-9) * row_max(stays.requests.option_start, stays.requests.values).sum():
        return []  # Every request gets its best option, however the log is divided.
    found = _rounding_warning(stays, slots, in_slots), _cutting_warning(stays, slots, periods, in_slots)
    return [warning for warning in found if warning]


def _rounding_warning(stays: Stays, slots: TimeGrid, in_slots: float) -> str | None:
    """Compare ``in_slots``, which is greedy's value with these slots, with its value at the log's exact times."""
    exact = _greedy_value(stays.requests, stays.begins, stays.ends)
    if abs(in_slots - exact) <= _NOTICEABLE * exact:
        return None
    advice = "No slot= of a second or more avoids that."
    for name in _SHORTER_SLOTS:
        shorter = slots._replace(length=length_of(name))
        if shorter.start(1) < slots.start(1):
            change = _greedy_value(stays.requests, *stays.intervals(shorter)) / exact - 1
            if abs(change) < _NEGLIGIBLE:
                advice = f"With slot={name!r} it earns {_more_or_less(change)}."
                break
    return (
        f"With slot={length_as_text(slots.length)!r}, a stay holds the whole of every slot that it touches, so stays "
        f"that do not overlap can compete. That makes greedy earn {_more_or_less(in_slots / exact - 1)} than at the "
        f"log's exact times. {advice}"
    )


def _cutting_warning(stays: Stays, slots: TimeGrid, periods: TimeGrid, in_slots: float) -> str | None:
    """Measure the stays that cross a period's end. ``in_slots`` is greedy's value if it decides each stay once."""
    share = _crossing_share(stays, periods)
    if not share or not in_slots:
        return None
    change = _greedy_value(*_cut(stays, slots, periods)) / in_slots - 1
    if max(share, abs(change)) < _NOTICEABLE:
        return None
    advice = "A longer period= does not avoid that."
    for name in _LONGER_PERIODS:
        longer = periods._replace(length=length_of(name))
        if longer.start(1) > periods.start(1) and (fewer := _crossing_share(stays, longer)) < _NOTICEABLE:
            advice = f"With period={name!r}, the stays that cross have {fewer:.0%} of the value."
            break
    return (
        f"With period={length_as_text(periods.length)!r}, stays that have {share:.0%} of the log's value cross a "
        "period's end. Each is cut there, and one part can be sold without the other. Greedy earns "
        f"{_more_or_less(change)} than if it decided each stay once, and choosier policies can gain more. {advice}"
    )


def _more_or_less(change: float) -> str:
    return f"{abs(change):.1%} {'more' if change > 0 else 'less'}"


def _crossing_share(stays: Stays, periods: TimeGrid) -> float:
    """Return the share of all options' value that belongs to stays which touch more than one period."""
    first, stop = stays.intervals(periods)
    values = stays.requests.values
    return float(values[stop - first > 1].sum() / values.sum())


def _cut(stays: Stays, slots: TimeGrid, periods: TimeGrid) -> tuple[Instance, np.ndarray, np.ndarray]:
    """Cut the stays at the periods' ends. Return the parts as requests, with each one's first slot and stop slot.

    A request becomes one request for each period that it touches, and a part has its share of the stay's value.
    """
    requests = stays.requests
    first_period, stop_period = stays.intervals(periods)
    offsets = starts(stop_period - first_period)
    option = owners(offsets)
    period = first_period[option] + np.arange(len(option)) - offsets[option]
    request = owners(requests.option_start)[option]
    order = np.lexsort((period, request))
    option, period, request = option[order], period[order], request[order]

    whole_first, whole_stop = (edge[option] for edge in stays.intervals(slots))
    first = np.maximum(whole_first, slots.number(periods.start(period)))
    stop = np.minimum(whole_stop, slots.number(periods.start(period + 1)))
    is_new_request = np.r_[True, (np.diff(request) != 0) | (np.diff(period) != 0)]
    parts = Instance(
        capacities=requests.capacities,
        option_start=np.r_[np.flatnonzero(is_new_request), len(option)],
        values=requests.values[option] * (stop - first) / (whole_stop - whole_first),
        bundle=requests.bundle[option],
        bundles=requests.bundles,
    )
    return parts, first, stop


def _greedy_value(requests: Instance, begins: np.ndarray, ends: np.ndarray) -> float:
    """Return what greedy earns if each option holds its resources from its entry in ``begins`` to that in ``ends``."""
    use_start, use = gather(requests.bundles.start, requests.bundle)
    resource = requests.bundles.resource[use].astype(np.int64)
    # Number the moments at which anything begins or ends on each resource. A use then covers a range of those numbers.
    moments, moment = np.unique(np.r_[begins, ends], return_inverse=True)
    keys = resource * len(moments) + moment.reshape(2, -1)[:, owners(use_start)]
    events, event = np.unique(keys.ravel(), return_inverse=True)
    first, stop = event.reshape(2, -1)
    room = requests.capacities[events // len(moments)] * (1 + 1e-9)
    return _serve_greedily(
        requests.option_start, requests.values, use_start, first, stop, requests.bundles.amount[use], room
    )


@kernel
def _serve_greedily(
    option_start: np.ndarray,
    values: np.ndarray,
    use_start: np.ndarray,
    first: np.ndarray,
    stop: np.ndarray,
    amounts: np.ndarray,
    room: np.ndarray,
) -> float:
    """Give each request its most valuable option that fits, where use ``u`` needs ``room[first[u] : stop[u]]``.

    The plain-Python twin is ``first_come_first_served`` in ``tests/evaluation/test_slot_effects.py``.
    """
    total = 0.0
    for request in range(len(option_start) - 1):
        best = -1
        for option in range(option_start[request], option_start[request + 1]):
            is_better = values[option] > (0.0 if best < 0 else values[best])
            for u in range(use_start[option], use_start[option + 1]):
                for event in range(first[u], stop[u]):
                    is_better = is_better and amounts[u] <= room[event]
            if is_better:
                best = option
        if best >= 0:
            total += values[best]
            for u in range(use_start[best], use_start[best + 1]):
                for event in range(first[u], stop[u]):
                    room[event] -= amounts[u]
    return total
