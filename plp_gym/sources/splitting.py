"""The one splitter behind ``period=``. It finds each row's period, and which periods the log covers whole.

``cuts.py`` (for ``evaluate``), ``rolling.py`` (for ``backtest``) and ``bookings.py`` (for logs with slots) all
divide a log here. They differ only in the options that they give, and in what they build from each period's rows.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from plp_gym.model.ragged import owners, starts
from plp_gym.sources.times import Moment, Period, TimeGrid, midnight
from plp_gym.support.checks import warn, within_limit

_TICK = np.timedelta64(1, "us")
# A log is taken to miss part of a period if most other periods have at least this many arrivals in that part,
_MISSED_ARRIVALS = 6
# and at least this share of a typical period's arrivals.
_MISSED_SHARE = 0.02


class PeriodSplit:
    """A log's rows, divided into periods of real time.

    Args:
        ruler: where the periods begin and end.
        begins: each row's time. Without ``ends``, the times must be in order.
        ends: when each row ends, for rows that last a while. Such a row belongs to every period that it touches,
            up to the last period in which any row begins.

    Attributes:
        numbers: the ruler's numbers of the periods that have rows, in order.
        rows: for each of those periods, the indices of its rows.
        last_period: for each row, the number of the last period that it touches.
    """

    def __init__(self, ruler: TimeGrid, begins: np.ndarray, ends: np.ndarray | None = None) -> None:
        self._ruler = ruler
        self._begins = begins
        self._first_period = ruler.number(begins)
        if ends is None:
            self.last_period = self._first_period
            self.numbers, first_rows = np.unique(self._first_period, return_index=True)
            self.rows = np.split(np.arange(len(begins)), first_rows[1:])
        else:
            self.last_period = ruler.number(ends - _TICK)
            self.numbers, self.rows = _rows_touching(self._first_period, self.last_period)

    def whole(
        self, numbers: np.ndarray | None = None, log_end: Moment = None, judge_first_early: bool = False
    ) -> np.ndarray:
        """Tell which periods the log covers from their start to their end.

        A period is not whole if the log lacks one of its days. The first period is not whole either if the log
        begins later in it than is likely, judged by when the other periods have their arrivals; and likewise the last.

        Args:
            numbers: the periods to judge; by default all. Rows that begin after the last of them are not looked at.
            log_end: the time to which the log runs; by default that of the last row looked at.
            judge_first_early: judge the first period by the second alone. A backtest needs this, because whether
                the first period is in a forecast must not depend on the periods that the forecast is for.

        Returns:
            A boolean for each period.
        """
        numbers = self.numbers if numbers is None else numbers
        times = np.sort(self._begins[self._first_period <= numbers[-1]], kind="stable")
        whole = _covered(self._ruler, numbers, times, times[-1] if log_end is None else log_end)
        if judge_first_early and len(numbers) > 2:
            whole[0] = self.whole(numbers[:2])[0]
        return whole


def split_by_count(rows: int, count: int) -> tuple[list[range], np.ndarray]:
    """Divide ``rows`` rows into periods of ``count``. Return each period's rows, and whether it is whole."""
    periods = [range(first, min(first + count, rows)) for first in range(0, rows, count)]
    return periods, np.array([len(period) == count for period in periods])


def warn_of_edges(period: Period, numbers: Sequence[int] | np.ndarray, whole: np.ndarray) -> None:
    """Warn if the periods that are scored have gaps between them, or are not all ``whole``."""
    if gaps := int((np.diff(numbers) > 1).sum()):
        warn(f"period={period!r}: periods without arrivals are left out, in {gaps:,} places")
    if not whole.all():
        warn(
            f"period={period!r}: the log covers only part of a period at its edge, which has the full capacities"
        )


def _rows_touching(first_period: np.ndarray, last_period: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the periods that any row touches, and for each of them the rows that do."""
    periods_touched = np.minimum(last_period, first_period.max()) - first_period + 1
    within_limit("options", periods_touched.sum(), "the requests of all periods")
    offsets = starts(periods_touched)
    period = np.repeat(first_period - offsets[:-1], periods_touched) + np.arange(offsets[-1])
    order = np.argsort(period, kind="stable")
    numbers, firsts = np.unique(period[order], return_index=True)
    return numbers, np.split(owners(offsets)[order], firsts[1:])


def _covered(ruler: TimeGrid, numbers: np.ndarray, times: np.ndarray, log_end: Moment) -> np.ndarray:
    """Apply the rule of ``PeriodSplit.whole`` to the sorted ``times`` of a log."""
    begins = ruler.start(numbers)
    ends = ruler.start(numbers + 1)
    whole = (begins >= midnight(times[0], ruler.zone)) & (ends <= midnight(log_end, ruler.zone, 1))
    first_rows, stop_rows = np.searchsorted(times, np.array([begins, ends]))
    counts = stop_rows - first_rows
    if len(numbers) > 1 and first_rows[0] == 0 < stop_rows[0]:
        before_log_begins = np.searchsorted(times, begins + (times[0] - begins[0])) - first_rows
        whole[0] &= not _usually_busy(before_log_begins[1:], counts[1:])
    if len(numbers) > 1 and first_rows[-1] < len(times) == stop_rows[-1]:
        after_log_ends = stop_rows - np.searchsorted(times, ends - (ends[-1] - times[-1]), "right")
        whole[-1] &= not _usually_busy(after_log_ends[:-1], counts[:-1])
    return whole


def _usually_busy(arrivals_in_part: np.ndarray, arrivals_in_period: np.ndarray) -> bool:
    """Tell whether four periods in five have too many arrivals in some part for that part to be empty by chance."""
    enough = max(_MISSED_ARRIVALS, _MISSED_SHARE * np.median(arrivals_in_period))
    return bool(np.quantile(arrivals_in_part, 0.2) >= enough)
