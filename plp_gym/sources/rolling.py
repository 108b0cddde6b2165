"""Dividing a log for a backtest: period after period, each with a forecast from the latest ones before it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from numbers import Real
from typing import NamedTuple

import numpy as np

from plp_gym.model.instance import without_arrivals
from plp_gym.sources.agenda import Agenda, open_dates, seed_at
from plp_gym.sources.bookings import Bookings
from plp_gym.sources.cuts import dated_stamps
from plp_gym.sources.log import Log
from plp_gym.sources.periods import Periods
from plp_gym.sources.source import Source
from plp_gym.sources.splitting import PeriodSplit
from plp_gym.sources.times import (
    DAY,
    Cut,
    Period,
    TimeGrid,
    is_coarse,
    is_count,
    periods_before,
    ruler_for,
)
from plp_gym.support.checks import PlpError

SPREAD_NOTE = (
    "The log's times are too coarse to be a clock, so arrivals of equal time were spread evenly until the next, in "
    "the log's order. That tells policies more than they would know."
)
_BOOKED_AHEAD_NOTE = (
    "Stays are booked ahead, so a period's forecast includes bookings for earlier periods that were made after its own "
    "first bookings. Policies with a forecast therefore know somewhat more than they would have."
)
# Unusually quiet periods are reported only if the median period has this many arrivals. With fewer, a period may
# fall below a quarter of the median by chance.
_MIN_MEDIAN_ARRIVALS = 40


class Rolled(NamedTuple):
    """A log that is divided into periods for a backtest.

    Attributes:
        periods: Where the periods begin and end.
        numbers: The numbers of the periods that have arrivals and that the log covers completely.
        logs: The source of each of those periods.
        agenda: The agenda for the periods that follow the log, or None for a log with slots.
        notes: Sentences for the user about what was left out or changed.
        warnings: Sentences for the user about what may make the scores misleading.
        last: The number of the last period that the log reaches into.
    """

    periods: TimeGrid
    numbers: np.ndarray
    logs: list[Source]
    agenda: Agenda | None
    notes: list[str]
    warnings: list[str]
    last: int

    def first_scored(self, split: Cut | None) -> int:
        """Return the index in ``logs`` of the first period from ``split`` on, or 0 if there is no split."""
        if split is None:
            return 0
        first = periods_before(split, self.numbers)
        count = len(self.logs)
        if not 0 < first < count:
            extent = " to ".join(dates_of(self.periods, self.numbers[[0, -1]]))
            raise PlpError(
                f"split={split!r} leaves one part of {count:,} whole periods empty: they begin from {extent}"
            )
        return first


class DatedPeriods(Periods):
    """Periods in which a policy's seed depends on when the period begins, and not on its position in the log."""

    def __init__(self, scored: Sequence[Source], starts: np.ndarray, seed: int) -> None:
        super().__init__(scored)
        self._seeds = [seed_at(start, seed) for start in starts]

    @property
    def training(self) -> Source | None:
        """The traffic before the first of these periods, or None."""
        return self.member(0).training

    def seed_for_policies(self, seed: int) -> int:
        """Return the seed that belongs to the start of period ``seed % size``."""
        return self._seeds[seed % self.size]


def dates_of(periods: TimeGrid, numbers: np.ndarray) -> list[str]:
    """Return the local date or time at which each of the periods ``numbers`` begins, as text."""
    return np.datetime_as_string(periods.zone.local(periods.start(numbers)), "auto").tolist()


def rolled(source: Source, period: Period, split: Cut | None = None) -> Rolled:
    """Divide a log into periods of the length ``period``, each forecast from the latest ones before it.

    If ``split`` is a date, the periods count from it. Times that are too coarse to be a clock are spread evenly.
    """
    if is_count(period):
        raise PlpError(
            f"period must be a length of time such as '1D', not {period!r}; "
            "for periods of a number of arrivals, use evaluate"
        )
    if isinstance(source, Bookings):
        periods, numbers, whole, logs = source.rolled(period, split)
        kept, notes = _periods_to_keep(periods, numbers, whole, split)
        if source.is_booked_in_earlier_periods(periods):
            notes.append(_BOOKED_AHEAD_NOTE)
        return Rolled(
            periods=periods,
            numbers=numbers[kept],
            logs=[logs.member(k) for k in np.flatnonzero(kept).tolist()],
            agenda=None,
            notes=notes,
            warnings=source.warnings_about_slots(period, split),
            last=int(numbers[-1]),
        )
    if (
        not isinstance(source, Log)
        or source.training is not None
        or source.arrivals != source.instance.arrivals
    ):
        raise PlpError(
            "this needs one whole log with its times, not split or sampled. For any other source, use evaluate"
        )
    stamps = dated_stamps(source, f"period={period!r}")
    periods = ruler_for(period, split, stamps[0], source.zone)
    divided = PeriodSplit(periods, stamps)
    # A period's times are spread if most periods up to it are coarse, so that no later period has a say.
    coarse_so_far = np.cumsum([is_coarse(stamps[rows]) for rows in divided.rows])
    is_spread = 2 * coarse_so_far > 1 + np.arange(len(coarse_so_far))
    spread_notes = [SPREAD_NOTE] if is_spread.any() else []
    if is_spread.any():
        stamps = stamps.copy()
        for rows in compress(divided.rows, is_spread):
            stamps[rows] = _spread_equal_stamps(stamps[rows], periods)
        divided = PeriodSplit(periods, stamps)
    numbers = divided.numbers
    kept, notes = _periods_to_keep(periods, numbers, divided.whole(judge_first_early=True), split)
    counts = np.array([len(rows) for rows in divided.rows])
    median_count = np.median(counts)
    quiet = kept & (4 * counts < median_count) & (median_count >= _MIN_MEDIAN_ARRIVALS)
    if quiet.any():
        first_quiet = dates_of(periods, numbers[quiet][:1])[0]
        notes.append(
            f"{quiet.sum():,} periods, first that from {first_quiet}, have under a quarter of the usual arrivals. They "
            "count like any other, so check that the log has no gap there."
        )
    dates = open_dates(source.instance.resources) if source.dates is None else source.dates
    if source.dates is not None:
        notes.append(
            "The contracts have dates. Their capacities are for each period, not for the whole contract."
        )
    agenda = Agenda(without_arrivals(source.instance), dates, periods)
    members = list[Source]()
    for k, rows in compress(zip(numbers, divided.rows), kept):
        episode = agenda.episode(k, source.instance.take(rows), stamps[rows])
        past = agenda.traffic(k, source.max_options)
        members.append(Log(episode, source.problem, past=past, max_options=source.max_options))
        agenda = agenda.after(episode)
    return Rolled(
        periods=periods,
        numbers=numbers[kept],
        logs=members,
        agenda=agenda,
        notes=spread_notes + notes,
        warnings=[],
        last=int(numbers[-1]),
    )


def _periods_to_keep(
    periods: TimeGrid, numbers: np.ndarray, whole: np.ndarray, split: Cut | None
) -> tuple[np.ndarray, list[str]]:
    """Return a mask of the periods to keep, and notes on those that are left out.

    The periods that the log covers ``whole`` are kept. If there are none, all periods are kept.
    """
    notes = []
    # An empty period before the split would not have been scored anyway.
    first = 0 if split is None else min(periods_before(split, numbers), len(numbers) - 1)
    start = numbers[first] if split is None or isinstance(split, Real) else min(numbers[first], 0)
    if missing := int(numbers[-1] - start + 1 - len(numbers[first:])):
        notes.append(f"Left out: {missing:,} periods without arrivals.")
    if not whole.any():
        return ~whole, [*notes, "The log covers no period whole, and yet each has the full capacities."]
    if not whole.all():
        partial = " and ".join(dates_of(periods, numbers[~whole]))
        notes.append(f"Left out: the period from {partial}, which the log covers only in part.")
    return whole, notes


def _spread_equal_stamps(stamps: np.ndarray, periods: TimeGrid) -> np.ndarray:
    """Spread each run of a period's equal stamps evenly over the smallest gap between that period's distinct times.

    A run is spread over at most a day, and no stamp leaves its period.
    """
    distinct, first, count = np.unique(stamps, return_index=True, return_counts=True)
    step = np.minimum(
        np.r_[np.diff(distinct), DAY].min(), periods.start(periods.number(distinct) + 1) - distinct
    )
    fraction = (np.arange(len(stamps)) - np.repeat(first, count)) / np.repeat(count, count)
    return stamps + np.repeat(step, count) * fraction
