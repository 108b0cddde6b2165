"""The booking-curve policy. ``signals/booking.py`` estimates the curves and computes the prices."""

from __future__ import annotations

from typing import ClassVar

from plp_gym.baselines.compiled import CompiledPricePolicy, compile_rule
from plp_gym.engine.state import State
from plp_gym.engine.view import View, game_of
from plp_gym.signals.booking import (
    CURVES_KEYS,
    Curves,
    curve_price,
    demand_to_come,
    observe_demand,
    start_curves,
)
from plp_gym.support.jit import Record, inner


@inner
def _price(s: State, curves: Curves, j: int) -> float:
    """Return the booking curve's price, or the value that the resource would displace if that is more."""
    return max(curve_price(s, curves, j, demand_to_come(s, curves, j)), s.least[j])


class BookingCurve(CompiledPricePolicy):
    """This policy posts the price at which the demand still to come before a resource closes would just fill it.

    It pools all resources to learn, within the episode, how demand comes as a resource nears its close. From that
    it estimates the demand D_j still to come for resource j. With the remaining capacity R_j, both in sales::

        beta_j = min((1 - 0.17 / R_j) mean_G Q_j(G / D_j), 0.8 Q_j(0.02))

    Q_j(p) is the value per unit that is exceeded by the share p of the units offered to resources like j. G runs
    over five quantiles of a gamma variable with the mean R_j, which allows for the noise in demand. R_j counts as
    at least 1/2, and beta_j is 0 if no demand is expected. Under free disposal the posted price is at least the
    value that j would displace.

    It is made for many resources that close in turn, as slots do. Without a calendar it can earn much less than
    GREEDY. It takes no arguments.
    """

    _kernels = compile_rule(_price, observe_demand)
    _stored_keys: ClassVar = CURVES_KEYS
    needs_horizon = True

    def _start(self, view: View, settings: Record) -> Curves:
        return start_curves(game_of(view).market)
