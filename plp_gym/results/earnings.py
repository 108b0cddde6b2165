"""A backtest's scores in the log's own units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plp_gym.results.intervals import margin
from plp_gym.results.scores import LOGGED, Difference, Record, Row, Scores
from plp_gym.support.types import Json

_SLOTS_CAN_OVERRUN = (
    " The cause may be slot= and not the log, because stays that only share a slot count as overlapping."
)


class Earnings(Scores):
    """The scores of a backtest, in which each episode is one period of a log.

    The ``policies`` are sorted by mean value, highest first.

    Attributes:
        periods: the start of each scored period, as ISO text in the log's own time zone.
        against: the name of the row that gains are measured from: "logged" if there is one, and otherwise "greedy".
    """

    def __init__(self, header: Json, records: list[Record]) -> None:
        super().__init__(header, records)
        self.periods: Sequence[str] = header["periods"]
        self.against: str = header["against"]
        self.policies.sort(key=lambda row: -row.mean_value)
        for warning in header.get("warnings", ()):
            self._add_warning(warning)
        overruns = [
            _Overrun._make([*record["overrun"], self.periods[record["episode"]]])
            for record in records
            if "overrun" in record
        ]
        if overruns:
            worst = min(overruns, key=lambda overrun: overrun.capacity / overrun.used)
            self._add_warning(
                f"The row '{LOGGED}' overran the capacities in {len(overruns)} of {len(records)} periods. No policy "
                f"may do that, but the row's value counts everything it took. In the worst case, {worst.resource!r} "
                f"gave {worst.used:,.6g} of {worst.capacity:,.6g}, on {worst.period}."
                + (_SLOTS_CAN_OVERRUN if header.get("has_slots") else "")
            )

    def best(self) -> Row:
        """Return the policy that earned the most.

        Returns:
            The row of the policy with the highest mean value per period.
        """
        return self.policies[0]

    def gain(self, name: str) -> Difference:
        """Return how much more a policy earned per period than the row ``against``.

        Args:
            name: the name of a policy, or of another row such as "LP".

        Returns:
            The mean difference in value, in the log's own units, and its 95% interval. After only one period the
            interval is ``(-inf, inf)``. It holds for a policy that was chosen beforehand, so for the best of several
            it is narrower than the interval in the verdict.
        """
        return _gain(self, self[name].values)


def _gain(results: Earnings, values: Sequence[float], candidates: int = 1) -> Difference:
    """Return the mean gain of ``values`` over the row ``against``. ``intervals.margin`` explains ``candidates``."""
    baseline = results[results.against].values
    gains = np.subtract(values, baseline)
    # The same values, summed in another order, can differ by a rounding error. That is no gain.
    gains[np.isclose(values, baseline, rtol=1e-12, atol=0)] = 0
    mean = float(gains.mean())
    half_width = margin(gains, results._serial, candidates) if len(gains) > 1 else np.inf
    return Difference(mean, (mean - half_width, mean + half_width))


def candidate_count(results: Earnings) -> int:
    """Return the number of policies that could have come out best. The row ``against`` is not one of them."""
    return max(sum(row.name != results.against for row in results.policies), 1)


def gain_of_best(results: Earnings) -> Difference:
    """Return the best policy's gain, with an interval that allows for its having been picked afterwards."""
    return _gain(results, results.best().values, candidate_count(results))


def gain_of_following_the_leader(results: Earnings) -> Difference:
    """Return the gain of running, in each period, the policy that had earned the most in the periods before it.

    The first period has no leader, so it earns what the row ``against`` did. Tied leaders count equally, because
    the order of the rows depends on later periods.
    """
    values = np.array([row.values for row in results.policies])
    totals = values.cumsum(axis=1)[:, :-1]
    leaders = np.isclose(totals, totals.max(axis=0), rtol=1e-12, atol=0)
    followed = (values[:, 1:] * leaders).sum(axis=0) / leaders.sum(axis=0)
    return _gain(results, [results[results.against].values[0], *followed])


class _Overrun(NamedTuple):
    """The resource whose capacity the logged decisions exceeded most in one period."""

    resource: str
    used: float
    capacity: float
    period: str


def mean_use_profile(earnings: Earnings, name: str) -> np.ndarray:
    """Return the share of capacity that a row has used at each point of a period, averaged over the periods."""
    return np.mean([record["use"][name] for record in earnings._records], axis=0)
