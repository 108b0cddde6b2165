"""The two policies of dual mirror descent. Their kernels are in ``signals/descent.py``."""

from __future__ import annotations

from typing import ClassVar

from plp_gym.baselines.compiled import CompiledPricePolicy, compile_rule
from plp_gym.baselines.policy import required_forecast
from plp_gym.engine.view import View, game_of
from plp_gym.forecasts.forecast import plan_of
from plp_gym.forecasts.plan import TEMPERATURE
from plp_gym.signals.descent import (
    DESCENT_KEYS,
    INFORMED,
    ONLINE,
    Descent,
    Tuning,
    descent_price,
    start_descent,
    update_descent,
)
from plp_gym.support.checks import number
from plp_gym.support.jit import Record


class MirrorDescent(CompiledPricePolicy):
    """Dual mirror descent raises a price when the resource sells faster than its target, and lowers it otherwise.

    It is a tuned variant of the method of Balseiro, Lu and Mirrokni, whose regret bound is not claimed for it.
    For each resource j, theta_j begins at ``start``, and each arrival changes it::

        beta_j = level_j theta_j
        theta_j <- max(theta_j + step / sqrt(1 + R_j / sale_j) * (use_j - target_j) / sale_j, 0)
        target_j = R_j ln(T_before / T_after), which is about R_j / T

    Here use_j is what the arrival took of j, and R_j is the remaining capacity. T is the number of arrivals left
    plus 1/2, before and after this one; with a calendar it counts only the resource's own window. level_j is the
    mean value offered per unit of j so far, and sale_j is the mean amount asked for.

    Under free disposal the posted price is max((1 - markdown) beta_j, the value that j would displace).
    R_j then starts at (1 + overfill) times the capacity.

    Its literal twin is ``test_mirror_descent_matches_its_recurrence``, in ``tests/baselines/test_formulas.py``.

    Args:
        step: The step size, which is free of units.
        start: The first price, as a multiple of the mean value offered per unit.
        markdown: Under free disposal, the share by which prices are lowered, from 0 to 1.
        overfill: Under free disposal, the share by which the target exceeds the capacity, from 0 to 100.
    """

    _kernels = compile_rule(descent_price, update_descent)
    _stored_keys: ClassVar = DESCENT_KEYS
    needs_horizon = True

    def __init__(
        self,
        step: float = ONLINE.step,
        start: float = ONLINE.start,
        markdown: float = ONLINE.markdown,
        overfill: float = ONLINE.overfill,
    ) -> None:
        self.step = self._disposal_step = number("step", step)
        self.start = number("start", start)
        self.markdown = number("markdown", markdown, 0, 1)
        self.overfill = number("overfill", overfill, 0, 100)

    def _start(self, view: View, settings: Record) -> Descent:
        """Start the descent, from the forecast's plan if this policy uses one."""
        plan = None
        if self.information == "forecast":
            plan = plan_of(required_forecast(self, view))
            settings["jitter"] = TEMPERATURE
        tuning = Tuning(self.step, self.start, self._disposal_step, self.markdown, self.overfill)
        return start_descent(game_of(view).market, view.horizon, plan, tuning)


class ForecastMirrorDescent(MirrorDescent):
    """This mirror descent starts at the forecast's prices, and measures time by the use that the forecast expects.

    It is a tuned variant of the method of Balseiro, Lu and Mirrokni. For each resource j, theta_j begins at 0::

        beta_j = base_j + level_j theta_j
        theta_j <- max(theta_j + step / sqrt(1 + R_j / sale_j) * (use_j - target_j) / sale_j, -base_j / level_j)
        target_j = R_j ln(T_before / T_after)

    As in ``MirrorDescent``, use_j is what the arrival took of j, and R_j is the remaining capacity. The forecast
    gives the price base_j, the scale level_j on which it must move to change what is sold, and the mean amount
    sale_j of a sale. T is the use of j that it still expects, plus between a half and one sale. With a calendar, a
    resource that the forecast has nothing for is priced from what has been seen.

    Under free disposal the posted price is max((1 - markdown) beta_j, the value that j would displace).
    R_j then starts at (1 + overfill) times the capacity.

    Its literal twin is ``test_mirror_descent_matches_its_recurrence``, in ``tests/baselines/test_formulas.py``.

    Args:
        step: The step size, which is free of units. The default is 0.4, or 0.2 under free disposal.
        markdown: Under free disposal, the share by which prices are lowered, from 0 to 1.
        overfill: Under free disposal, the share by which the target exceeds the capacity, from 0 to 100.
    """

    information = "forecast"

    def __init__(
        self,
        step: float | None = None,
        markdown: float = INFORMED.markdown,
        overfill: float = INFORMED.overfill,
    ) -> None:
        super().__init__(INFORMED.step if step is None else step, INFORMED.start, markdown, overfill)
        if step is None:
            self._disposal_step = INFORMED.disposal_step
