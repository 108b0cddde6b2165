"""Logs of requests that hold a resource, such as a room or a car, for a stretch of time.

Time is divided into *slots* of equal length, and each slot of each room or car is a resource of the episode. A
*period* is a run of slots, and its arrivals are the requests that touch it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from plp_gym.model.instance import Instance, altered, keep_options
from plp_gym.model.ragged import gather, owners
from plp_gym.model.slots import occupy_slots, slot_market
from plp_gym.sources.log import Log
from plp_gym.sources.past import Past, in_market
from plp_gym.sources.periods import MAX_PAST_PERIODS, Periods
from plp_gym.sources.slot_effects import Stays, slot_warnings
from plp_gym.sources.source import Source
from plp_gym.sources.splitting import PeriodSplit, warn_of_edges
from plp_gym.sources.times import (
    Cut,
    Period,
    TimeGrid,
    elapsed_shares,
    is_count,
    length_of,
    midnight,
    periods_before,
    ruler_for,
)
from plp_gym.sources.zones import Zone
from plp_gym.support.checks import PlpError, warn, within_limit

PROBLEM = "Reservations"
_LEAD_QUANTILE = 0.99  # A period's clock starts early enough for this share of the earlier periods' bookings.


class Bookings(Source):
    """A log of requests that hold resources for a time.

    Until it is divided into periods, it is a single episode. That runs from the midnight before its first arrival to
    the end of its last slot.

    Args:
        requests: The requests, in the order in which they were made. The capacities are those of any one slot.
        requested_at: The time at which each request was made.
        begins: The time from which each option holds its resources.
        ends: The time at which each option releases its resources. It no longer holds them at that moment.
        slot: The length of a slot.
        zone: The time zone whose days the log follows.

    Attributes:
        is_users_table: Whether the user chose the slots, and so is warned if they change the log noticeably.
    """

    is_users_table = False
    problem = PROBLEM
    fixed = True
    replays_real_data = True
    captioned_as = "Log"

    def __init__(
        self,
        requests: Instance,
        requested_at: np.ndarray,
        begins: np.ndarray,
        ends: np.ndarray,
        slot: Period,
        zone: Zone,
    ) -> None:
        self._requests = requests
        self._requested_at = requested_at
        self._begins = begins
        self._ends = ends
        self._slot = length_of(slot, "slot")
        self._zone = zone
        self.max_options = requests.max_options

    @property
    def training(self) -> None:
        """None, because any sample of an undivided log would reveal what is scored."""
        return None

    def draw(self, rng: np.random.Generator) -> Instance:
        """Return the whole log as one episode."""
        return self._undivided_episode

    @cached_property
    def _undivided_episode(self) -> Instance:
        """The whole log as one episode, with a resource for each slot."""
        slots = TimeGrid(midnight(self._begins.min(), self._zone), self._slot, self._zone)
        first, stop = self._slots(slots)
        count = int(stop.max())
        where = f"slots from {self._begins.min()} to {self._ends.max()}, with no period= to divide them"
        within_limit("resources", self._requests.resources * count, where)
        start = min(slots.origin, midnight(self._requested_at[0], self._zone))
        end = slots.start(count)
        slot_ends = elapsed_shares(slots.start(1 + np.arange(count)), start, end)
        market = slot_market(self._requests, slot_ends, count)
        times = np.clip(elapsed_shares(self._requested_at, start, end), 0, 1)
        return altered(occupy_slots(market, self._requests, first, stop, count), times=times)

    def _slots(self, slots: TimeGrid) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each option, the number of the first slot that it holds and of the slot after its last."""
        return Stays(self._requests, self._begins, self._ends).intervals(slots)

    def warnings_about_slots(self, period: Period, split: Cut | None = None) -> list[str]:
        """Return a warning for each way in which the slots, or periods of this length, change the log noticeably."""
        periods = ruler_for(period, split, self._begins.min(), self._zone)
        stays = Stays(self._requests, self._begins, self._ends)
        return slot_warnings(stays, periods._replace(length=self._slot), periods)

    def is_booked_in_earlier_periods(self, periods: TimeGrid) -> bool:
        """Tell whether more than a few stays were requested before the period in which they begin."""
        requested_in = periods.number(self._requested_at)[owners(self._requests.option_start)]
        return bool(np.mean(requested_in < periods.number(self._begins)) > 1 - _LEAD_QUANTILE)

    def rolled(self, period: Period, split: Cut | None) -> tuple[TimeGrid, np.ndarray, np.ndarray, Periods]:
        """Divide the log for a backtest, in which each period is forecast from the latest ones before it.

        Returns:
            The division of time, the numbers of the periods that have requests, whether the log covers each of them
            completely, and their sources.
        """
        periods = ruler_for(period, split, self._begins.min(), self._zone)
        timetable = Timetable(self, periods)
        return (
            periods,
            timetable.numbers,
            timetable.split.whole(timetable.numbers, self._requested_at[-1]),
            timetable.rolling(),
        )

    def divided(self, split: Cut | None, train: Source | None, period: Period | None) -> Periods:
        """Divide the log into the periods to score, as ``load`` does for ``split=``, ``train=`` and ``period=``."""
        if period is None or is_count(period):
            raise PlpError("with slot=, episodes are runs of slots: give period= as a length, such as '1D'")
        periods = ruler_for(period, split, self._begins.min(), self._zone)
        timetable = Timetable(self, periods)
        for warning in self.warnings_about_slots(period, split) if self.is_users_table else ():
            warn(warning)
        scored = timetable.numbers
        earlier = timetable
        if train is not None:
            if not isinstance(train, Bookings) or train._slot != self._slot:
                raise PlpError("train= must be an earlier log with the same slot=")
            if train._begins.max() >= periods.origin:
                raise PlpError(f"train= must end before the log begins, but it runs to {train._begins.max()}")
            requests = in_market(train._requests, self._requests, "train=")
            earlier = Timetable(
                Bookings(requests, train._requested_at, train._begins, train._ends, self._slot, self._zone),
                periods,
            )
        elif split is not None:
            cut = periods_before(split, scored)
            if not 0 < cut < len(scored):
                extent = f"the log runs from {self._begins.min()} to {self._begins.max()}"
                raise PlpError(f"split={split!r} leaves one part of {len(scored):,} periods empty: {extent}")
            scored = scored[cut:]
        warn_of_edges(period, scored, timetable.split.whole(scored, self._requested_at[-1]))
        if split is None and train is None:
            return timetable.rolling()
        training = earlier.numbers[earlier.numbers < scored[0]]
        training_end = periods.start(scored[0]) if train is None else earlier._log._requested_at[-1]
        whole = earlier.split.whole(training, training_end)
        return timetable.after(earlier, training[whole] if whole.any() else training, scored)


class Timetable:
    """The assignment of a log's requests to the periods that they touch, from which episodes are built.

    Periods after the last one in which a request begins are left out.

    Attributes:
        split: The log's options, divided into the periods.
        numbers: The numbers of the periods that any request touches.
    """

    def __init__(self, log: Bookings, periods: TimeGrid) -> None:
        self._log = log
        self._periods = periods
        self._slots = periods._replace(length=log._slot)
        self._first, self._stop = log._slots(self._slots)
        self._request_of_option = owners(log._requests.option_start)
        self.split = PeriodSplit(periods, log._begins, log._ends)
        self.numbers = self.split.numbers
        # For each period, the requests that touch it. A request is listed once for each option that does.
        self._rows = {
            k: self._request_of_option[options] for k, options in zip(self.numbers.tolist(), self.split.rows)
        }
        # For each request, the last period that it touches.
        self._last_period = np.full(log._requests.arrivals, self.numbers[0])
        np.maximum.at(self._last_period, self._request_of_option, self.split.last_period)
        edges = periods.start(np.r_[self.numbers, self.numbers + 1])
        if (self._slots.start(self._slots.number(edges)) != edges).any():
            raise PlpError("period= must be a whole number of slots")
        # Every period gets as many slots as the longest has, so that all share their spaces.
        self._slots_per_period = int(np.diff(self._slots.number(edges).reshape(2, -1), axis=0).max())
        within_limit(
            "resources",
            log._requests.resources * self._slots_per_period,
            f"{self._slots_per_period:,} slots in a period",
        )
        self._market = cache(self._new_market)

    def after(
        self, earlier: Timetable, training: Sequence[int] | np.ndarray, scored: Sequence[int] | np.ndarray
    ) -> Periods:
        """Return the ``scored`` periods, all of them forecast from the ``training`` periods of ``earlier``.

        The training periods leave out every request that reaches into the scored ones.
        """
        self._slots_per_period = earlier._slots_per_period = max(
            self._slots_per_period, earlier._slots_per_period
        )
        lead = earlier._lead(training, scored[0])
        max_options = max(self._log.max_options, earlier._log.max_options)
        episodes = [episode for k in training if (episode := earlier._episode(k, lead, scored[0])).arrivals]
        if not episodes:
            raise PlpError("every request of the training part also touches the scored part")
        past = Past(episodes, PROBLEM, max_options)
        logs = [Log(self._episode(k, lead), PROBLEM, past=past) for k in scored]
        return Periods(logs, [Log(episode, PROBLEM, past=past) for episode in episodes])

    def rolling(self) -> Periods:
        """Return all of the periods, each forecast from the latest ones before it."""
        numbers = self.numbers.tolist()
        logs = []
        episode_of = cache(self._episode)
        last_touched = {k: int(self._last_period[rows].max()) for k, rows in self._rows.items()}
        for position, number in enumerate(numbers):
            before = numbers[max(position - MAX_PAST_PERIODS, 0) : position]
            lead = self._lead(before, number)
            episodes = []
            for earlier in before:
                # If no request reaches this period, none is left out, and the cached episode can be used.
                scored = number if last_touched[earlier] >= number else None
                episode = episode_of(earlier, lead, scored)
                if episode.arrivals:
                    episodes.append(episode)
            past = Past(episodes, PROBLEM, self._log.max_options) if episodes else None
            logs.append(
                Log(episode_of(number, lead, None), PROBLEM, past=past, max_options=self._log.max_options)
            )
        return Periods(logs)

    @cached_property
    def _slots_ahead(self) -> np.ndarray:
        """For each request, the number of slots by which it was made in advance."""
        slots_ahead = np.zeros(self._log._requests.arrivals, np.int64)
        requested_in = self._slots.number(self._log._requested_at)[self._request_of_option]
        np.maximum.at(slots_ahead, self._request_of_option, self._first - requested_in)
        return slots_ahead

    def _lead(self, numbers: Sequence[int] | np.ndarray, scored: int) -> int:
        """Return the number of slots by which a period's clock starts before the period does.

        It is estimated from the requests of the periods ``numbers`` that end before the period ``scored``.
        """
        if not len(numbers) or not self._booked_ahead:
            return 0
        rows = np.concatenate([self._rows[k] for k in numbers])
        slots_ahead = self._slots_ahead[rows[self._last_period[rows] < scored]]
        longest = int(np.quantile(slots_ahead, _LEAD_QUANTILE, method="higher")) if slots_ahead.size else 0
        # Round up to a power of two, so that a few different clocks serve all periods.
        return longest and 2 ** (longest - 1).bit_length()

    @cached_property
    def _booked_ahead(self) -> bool:
        return bool(self._slots_ahead.any())

    def _new_market(self, edges: bytes) -> Instance:
        """Build the market whose slots end at the shares ``edges``. They come as bytes, which can be a cache key."""
        return slot_market(self._log._requests, np.frombuffer(edges), self._slots_per_period)

    def _episode(self, number: int, lead: int, scored: int | None = None) -> Instance:
        """Build period ``number`` as an episode whose clock starts ``lead`` slots early.

        If ``scored`` is given, the requests that touch that period or a later one are left out.
        """
        rows = np.unique(self._rows[number])
        rows = rows if scored is None else rows[self._last_period[rows] < scored]
        first, stop = self._slots.number(self._periods.start(number + np.arange(2)))
        start, end = self._slots.start(np.array([first - lead, stop]))
        slot_ends = elapsed_shares(self._slots.start(np.arange(first, stop) + 1), start, end)
        market = self._market(slot_ends.tobytes())
        options = gather(self._log._requests.option_start, rows)[1]
        episode = occupy_slots(
            market,
            self._log._requests.take(rows),
            self._first[options] - first,
            self._stop[options] - first,
            stop - first,
        )
        return altered(
            episode, times=np.clip(elapsed_shares(self._log._requested_at[rows], start, end), 0, 1)
        )


def bookings(
    requests: Instance,
    requested_at: np.ndarray,
    begins: np.ndarray,
    ends: np.ndarray,
    slot: Period,
    zone: Zone,
) -> Bookings:
    """Create ``Bookings`` from requests in any order, by sorting them by ``requested_at``. Ties keep their order.

    Options that end as they begin hold no slot, and are left out with a warning.
    """
    if (empty := ends == begins).all():
        raise PlpError("no request holds anything: each ends as it begins")
    if empty.any():
        warn(f"{int(empty.sum()):,} requests end as they begin, and so hold no slot; they are left out")
    requests = keep_options(requests, ~empty)
    rows = np.flatnonzero(np.diff(requests.option_start))
    rows = rows[np.argsort(requested_at[rows], kind="stable")]
    options = np.flatnonzero(~empty)[gather(requests.option_start, rows)[1]]
    return Bookings(requests.take(rows), requested_at[rows], begins[options], ends[options], slot, zone)
