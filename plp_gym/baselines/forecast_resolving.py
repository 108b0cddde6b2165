"""Re-solving on the rest of the forecast, which ``forecasts/correction.py`` corrects by what has been seen."""

from __future__ import annotations

from functools import partial

import numpy as np

from plp_gym.baselines.policy import StoredForm, required_forecast
from plp_gym.baselines.resolving import Resolving, still_to_come
from plp_gym.baselines.simple import Fixed, marked_down
from plp_gym.engine.view import View, game_of
from plp_gym.forecasts.correction import NONE, Pool, correction, make_pool
from plp_gym.forecasts.forecast import derived, plan_of
from plp_gym.forecasts.plan import TEMPERATURE
from plp_gym.model.instance import concatenate
from plp_gym.support.checks import integer, number
from plp_gym.support.jit import Record

_LEAST_TRUST = 0.02  # A smaller weight for the arrivals seen is not worth the larger LP.


class ForecastResolving(Resolving):
    """This policy re-solves the LP of the forecast's arrivals that are still to come, with the remaining capacity.

    It is ``Resolving`` (after Agrawal, Wang and Ye, and Li and Ye) with a forecast in place of the past::

        beta = argmin_{beta >= 0}  sum_j R_j beta_j + sum_i k_i max(0, max_o (w_io - sum_j beta_j a_ioj))

    Here i runs over the forecast's arrivals after the current one, and the weights k_i scale them to one episode.
    Option o has the value w_io and uses a_ioj of resource j. R_j is the remaining capacity, rounded down to a
    multiple of the smallest amount asked for, less the reserve. The maxima are smoothed into a log-sum-exp.

    What has been seen corrects the forecast in three ways: it scales the values, it scales each resource's demand,
    and where the forecast is clearly off, the arrivals seen join the LP. With a calendar, a resource that the
    forecast has nothing for gets the price of ``Resolving``.

    Under free disposal the posted price is max((1 - markdown) beta_j, the value that j would displace).
    The held impressions then join the LP with the capacity that they take.

    Args:
        solves: How many LPs are solved at even intervals. Near the end there are more, if the number of arrivals
            is known. Where the dual cannot be smoothed (over all paths, or with over 5,000 resources) there are
            far fewer.
        temperature: How much the dual is smoothed, relative to an arrival's best value, from 1e-6 to 1.
            Smoothing steadies the prices.
        markdown: Under free disposal, the share by which prices are lowered, from 0 to 1.
        reserve: With hard capacities, how many sales of the mean size are taken off each remaining capacity, up
            to half of it. The LP sells fractions and the policy does not, so small capacities are tighter than
            they look. Where every option uses only one resource, the reserve leaves room for one whole sale.
        revision: 2 for the policy as it is described here, or 1 to decide as release 0.3 did. That release also
            counted the current arrival among those to come, and let the reserve cut into a resource's last sale.
            Both set prices too high where capacities are 1.
    """

    information = "forecast"

    def __init__(
        self,
        solves: int = 50,
        temperature: float = 0.04,
        markdown: float = 0.1,
        reserve: float = 0.75,
        revision: int = 2,
    ) -> None:
        super().__init__(solves, temperature, markdown)
        self.reserve = number("reserve", reserve, 0, 100)
        self.revision = integer("revision", revision, 1, 2)

    def _stored_form(self) -> StoredForm:
        form = super()._stored_form()
        if (
            "options" in form.entries
        ):  # A file without this option is from a release that had only revision 1.
            form.entries["options"]["revision"] = self.revision
        return form

    def _start(self, view: View, settings: Record) -> Fixed:
        settings["due_time"] = 0
        settings["jitter"] = TEMPERATURE
        return marked_down(view, required_forecast(self, view).prices, self.markdown)

    def _replan(self, view: View, rule: Fixed, settings: Record) -> Fixed:
        """Correct the forecast, solve the LP of its remaining arrivals, and post the new prices."""
        self._schedule(view, settings)
        forecast = required_forecast(self, view)
        past = game_of(view).past()
        share_passed = view.progress or 0.0
        pool = derived(forecast, "pool", partial(make_pool, forecast))
        copies = 1 / pool.samples if view.horizon is None else view.horizon / max(pool.arrivals.arrivals, 1)
        change = correction(pool, past, share_passed, copies, rule.prices) if view.time > 1 else NONE

        # The arrivals of the LP, and how many times each counts.
        future = pool.between(self._start_of_future(view), np.inf, change.worth)
        weight = np.full(future.arrivals, copies)
        if change.trust > _LEAST_TRUST:
            future = concatenate([future, past])
            weight = np.r_[
                weight * (1 - change.trust), np.full(past.arrivals, change.trust * still_to_come(view))
            ]

        # The capacities of the LP.
        room = np.floor(view.remaining / pool.smallest + 1e-6) * pool.smallest
        room /= change.demand ** (1 - change.trust)  # More demand for a resource is like less of it.
        if not view.free_disposal:
            room = self._less_reserve(room, pool, plan_of(forecast).resources["amount"])
        unforeseen = np.zeros(len(room), bool)
        if view.windows is not None:
            room[share_passed > view.windows[:, 1]] = 0.0
            unforeseen = (plan_of(forecast).resources["typical"] == 0) & (share_passed <= view.windows[:, 1])

        prices = self._solve(view, future, weight, room, rule.prices)
        if unforeseen.any() and view.time and past.usage(np.ones(len(past.values)))[unforeseen].any():
            prices[unforeseen] = self._prices_of_the_past(view, rule.prices)[unforeseen]
        rule.prices[:] = prices
        return rule

    def _start_of_future(self, view: View) -> float:
        """Return the share of the episode from which the forecast's arrivals join the LP.

        A price is the value that later arrivals would lose, so the forecast of the current arrival is left out. It
        would bid against the arrival itself. On a clock, others may still come at the same moment, so none is left out.
        """
        if self.revision == 1 or not view.horizon or game_of(view).state.clock["timed"]:
            return view.progress or 0.0
        return (view.time + 1) / view.horizon

    def _less_reserve(self, room: np.ndarray, pool: Pool, mean_sale: np.ndarray) -> np.ndarray:
        """Return the capacities ``room`` with the reserve taken off."""
        least = room / 2
        if self.revision > 1 and np.diff(pool.arrivals.bundles.start).max(initial=0) <= 1:
            # With room for half a sale, the LP would hold out for the best arrivals, which come only half the time.
            # Options of several resources do need that caution: one resource that is sold out blocks the others.
            least = np.maximum(least, np.minimum(room, pool.smallest))
        return np.maximum(room - self.reserve * mean_sale, least)
