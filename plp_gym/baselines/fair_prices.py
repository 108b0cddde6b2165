"""An online policy that aims at both value and fairness. ``fairness.py`` defines FAIR and the measure f(x).

It maximises value less ``fairness`` times f(x). The multipliers of that penalty weigh each advertiser's values
by 1 + theta, with theta within plus or minus ``fairness``. Theta starts where the forecast's LP puts it. It
then follows the gap between the advertiser's share of the value so far and its share under FAIR. Capacities
keep their own prices, by mirror descent.

FAIR's shares are tracked online. Under FAIR each advertiser claims all impressions above a threshold, and the
claimants split an impression equally. The forecast gives the thresholds. If more is claimed than it expected, the
threshold would have risen to shed the excess, each impression of which is worth about the threshold. So only the
*surplus*, the value above the threshold, changes the estimate of an advertiser's value under FAIR.
"""

from __future__ import annotations

from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from plp_gym.baselines.compiled import CompiledPolicy, PostedPrices, compile_rule
from plp_gym.baselines.policy import required_forecast
from plp_gym.engine.rules import fits
from plp_gym.engine.state import State, now, options, passed, resource_of, taken
from plp_gym.engine.view import View, game_of
from plp_gym.fairness import fair_allocation
from plp_gym.forecasts.forecast import Forecast, derived, first_samples, samples_of
from plp_gym.forecasts.plan import STAGES, Plan, make_plan, planned, stages_of
from plp_gym.model.instance import Instance, altered, concatenate
from plp_gym.model.ragged import owners, totals
from plp_gym.offline.program import program
from plp_gym.offline.smoothing import soft_shares
from plp_gym.offline.solve import estimate_prices
from plp_gym.signals.descent import (
    DESCENT_KEYS,
    INFORMED,
    Descent,
    descent_price,
    start_descent,
    update_descent,
)
from plp_gym.support.checks import number
from plp_gym.support.jit import Record, inner, record_type

_POOLED = 10_000  # about how many of the forecast's arrivals the first weights come from
_ROUNDS = 40  # of the search for the first weights
_TEMPERATURE = 0.03  # of the smoothed dual in that search
_GAIN = 3.0  # Theta moves by this many times ``fairness`` for a gap as large as all the value still to come.
# The value to come counts as larger by this share of the episode's, to steady theta at the end.
_DAMPING = 0.1
# With hard capacities, a theta of 1 takes a gap of this many standard deviations of an episode's value.
_NOISE_MARGIN = 2.0
_TINY = 1e-300

ADVERTISER = record_type(
    theta=np.float64,  # its theta at the start of the episode
    threshold=np.float64,  # Under FAIR it claims the impressions that are worth more than this.
    value=np.float64,  # what it has received so far
    surplus=np.float64,  # the value above the threshold of its shares under FAIR so far
)


class ValueToCome(NamedTuple):
    """The value that the forecast expects from the start of each stage to the end of the episode.

    Each table has a row for each advertiser and a last row for their total. Column 0 covers the whole episode.
    """

    fair: np.ndarray  # the value under FAIR
    surplus: np.ndarray  # the part of that which is above the thresholds
    policy: np.ndarray  # the value under this policy, at the first weights


class FairPlan(NamedTuple):
    """What the policy computes once for a forecast, and starts each episode from."""

    advertisers: np.ndarray  # an ADVERTISER for each, and one for all
    expected: ValueToCome
    plan: Plan  # the prices and planned use for the weighted values


class FairPricesState(NamedTuple):
    """The policy's state within an episode."""

    descent: Descent  # the prices of the capacities
    advertisers: np.ndarray  # an ADVERTISER for each, and one for all
    expected: ValueToCome
    fairness: float


@inner
def _projected_values(rule: FairPricesState, row: int, share_passed: float) -> tuple[float, float]:
    """Return the final value that the advertiser in ``row`` can expect under FAIR, and under this policy."""
    advertiser = rule.advertisers[row]
    expected = rule.expected
    expected_surplus = expected.surplus[row, 0] - planned(expected.surplus[row], share_passed)
    fair_value = expected.fair[row, 0] + advertiser.surplus - expected_surplus
    policy_value = advertiser.value + planned(expected.policy[row], share_passed)
    return fair_value, policy_value


@inner
def _weight(s: State, rule: FairPricesState, j: int) -> float:
    """Return the current weight 1 + theta_j on the values of advertiser ``j``."""
    share_passed = passed(s)
    expected = rule.expected
    fair_value, policy_value = _projected_values(rule, j, share_passed)
    fair_total, policy_total = _projected_values(rule, len(s.capacities), share_passed)
    gap = fair_value * policy_total / max(fair_total, _TINY) - policy_value
    to_come = (
        planned(expected.policy[j], share_passed)
        + _DAMPING * max(expected.policy[j, 0], expected.fair[j, 0])
        + _TINY
    )
    theta = rule.advertisers[j].theta + _GAIN * rule.fairness * gap / to_come
    return 1 + min(max(theta, -rule.fairness), rule.fairness)


@inner
def _choose(s: State, rule: FairPricesState, posted: PostedPrices) -> int:
    """Return the action with the largest positive weighted gain, or 0 if there is none."""
    action = 0
    best_gain = 0.0
    for option in options(s, now(s)):
        j = resource_of(s, s.bundle[option])
        if s.values[option] > s.least[j] and fits(s, option):
            weight = _weight(s, rule, j)
            price = descent_price(s, rule.descent, j)
            if price <= s.least[j]:  # That is the value displaced, which is weighted like any other.
                price = 0.0
            if not s.clock.free_disposal:
                # A greater weight must win impressions from others, and not fill the contract with poor ones.
                price *= weight / (1 + rule.advertisers[j].theta + _TINY)
            gain = weight * s.values[option] - max(price, weight * s.least[j])
            if gain > best_gain:
                action = option - s.option_start[now(s)] + 1
                best_gain = gain
    return action


@inner
def _learn(s: State, rule: FairPricesState, row: int) -> None:
    """Update the prices, FAIR's surpluses and the values received with the arrival in ``row``."""
    update_descent(s, rule.descent, row)
    everyone = rule.advertisers[len(s.capacities)]
    claimants = 0
    for option in options(s, row):
        claimants += s.values[option] > rule.advertisers[s.resource[s.bundle[option]]].threshold
    for option in options(s, row):
        advertiser = rule.advertisers[s.resource[s.bundle[option]]]
        if s.values[option] > advertiser.threshold:
            advertiser.surplus += (s.values[option] - advertiser.threshold) / claimants
            everyone.surplus += (s.values[option] - advertiser.threshold) / claimants
    if s.actions[row]:
        rule.advertisers[s.resource[s.bundle[taken(s, row)]]].value += s.rewards[row]
        everyone.value += s.rewards[row]


class FairPrices(CompiledPolicy):
    """This display-ad policy weighs each advertiser's values so that its share of the value follows FAIR's.

    It aims to maximise V(x) - fairness * f(x), where V is the total value and f the measure of
    ``plp_gym.fairness``. Combining the two online is open problem (ii) in Section 6 of Feldman, Henzinger, Korula,
    Mirrokni and Stein, "Online Stochastic Packing applied to Display Ad Allocation" (2010). The method is our
    own heuristic. Impression i goes to the advertiser j with the largest positive gain::

        gain_j = (1 + theta_j) w_ij - max(beta_j, (1 + theta_j) least_j)
        theta_j = clip(theta0_j + 3 fairness gap_j / to_come_j, -fairness, fairness)
        gap_j = v_j(x*) V(x) / V(x*) - v_j(x)

    Here v_j(x) and v_j(x*) are j's projected final values under this policy and under FAIR. to_come_j is the value
    that j still expects, plus a tenth of its value in a whole episode, and theta0_j is fitted on the forecast.
    least_j is the value that j would displace. beta_j is a mirror-descent price for the weighted values, or 0 if
    that is no more than least_j. With hard capacities it is multiplied by (1 + theta_j) / (1 + theta0_j).

    The policy posts no prices that arrivals could choose by.

    Args:
        fairness: The value that is given up to lower f(x) by one, from 0 to 1.
    """

    _kernels = compile_rule(learn=_learn, choose=_choose)
    _stored_keys: ClassVar = {
        **DESCENT_KEYS,
        FairPricesState: "descent advertisers - -",
        ADVERTISER: "theta threshold value surplus",
    }
    information = "forecast"
    needs_horizon = needs_ads = True

    def __init__(self, fairness: float = 0.9) -> None:
        self.fairness = number("fairness", fairness, 0, 1)

    def _start(self, view: View, settings: Record) -> FairPricesState:
        forecast = required_forecast(self, view)
        fair_plan = derived(
            forecast, f"fair {self.fairness}", partial(_make_fair_plan, forecast, self.fairness)
        )
        descent = start_descent(game_of(view).market, view.horizon, fair_plan.plan, INFORMED)
        return FairPricesState(descent, fair_plan.advertisers.copy(), fair_plan.expected, self.fairness)


def _make_fair_plan(forecast: Forecast, fairness: float) -> FairPlan:
    """Compute the first weights, FAIR's thresholds, the expected values and the prices from a forecast."""
    samples = first_samples(forecast, _POOLED)
    pool = concatenate(samples)
    pool.require_ads("fair_prices")
    m = pool.resources
    advertiser = pool.bundles.resource[pool.bundle]
    fair = fair_allocation(pool)
    theta, shares = _first_weights(pool, fair.by_advertiser, fairness, len(samples))

    # An advertiser's threshold is just under the least value it claims, or 0 if its contract is not filled.
    claimed = fair.allocation > 0
    least_claimed = np.full(m, np.inf)
    np.minimum.at(least_claimed, advertiser[claimed], pool.values[claimed])
    filled = totals(advertiser, fair.allocation, m) >= pool.capacities * (1 - 1e-9)
    rows = np.zeros(m + 1, ADVERTISER)
    rows["theta"][:m] = theta
    rows["threshold"][:m] = np.where(filled, least_claimed * (1 - 1e-9), 0.0)

    stage = np.concatenate([stages_of(sample) for sample in samples])[owners(pool.option_start)]

    def to_come(option_values: np.ndarray) -> np.ndarray:
        """Sum the options' values by advertiser from each stage on, as a mean over the samples."""
        table = np.zeros((m + 1, STAGES + 1))
        np.add.at(table, (advertiser, stage), option_values / len(samples))
        table[m] = table.sum(axis=0)
        return np.ascontiguousarray(np.cumsum(table[:, ::-1], axis=1)[:, ::-1])

    surplus = np.where(claimed, pool.values - rows["threshold"][advertiser], 0.0)
    expected = ValueToCome(
        fair=to_come(fair.allocation * pool.values),
        surplus=to_come(fair.allocation * surplus),
        policy=to_come(shares * pool.values),
    )
    planned_on = samples if pool.free_disposal else samples_of(forecast)  # Hard contracts need finer prices.
    return FairPlan(rows, expected, make_plan([_weighted(sample, theta) for sample in planned_on]))


def _weighted(instance: Instance, theta: np.ndarray) -> Instance:
    """Return the instance with each advertiser's values multiplied by its 1 + theta."""
    return altered(instance, values=instance.values * (1 + theta)[instance.bundles.resource[instance.bundle]])


def _first_weights(
    pool: Instance, fair_values: np.ndarray, fairness: float, episodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the theta that gives each advertiser its fair share or is at its bound, and the options' shares there.

    ``pool`` joins ``episodes`` samples, and ``fair_values`` has each advertiser's value in it under FAIR. Each theta
    steps towards its target, and halves its step when it has overshot.
    """
    m = pool.resources
    advertiser = pool.bundles.resource[pool.bundle]
    largest_step = fairness / 3
    theta = np.zeros(m)
    last_sign = np.zeros(m)
    step = np.full(m, largest_step)
    prices = None
    for _ in range(_ROUNDS):
        weighted = _weighted(pool, theta)
        prices = estimate_prices(weighted, None, _TEMPERATURE, prices)[0]
        shares = soft_shares(program(weighted), prices, _TEMPERATURE)
        policy_values = totals(advertiser, shares * pool.values, m)
        gap = fair_values * policy_values.sum() / (fair_values.sum() or 1.0) - policy_values
        if not pool.free_disposal:  # A gap that an episode's noise would swamp is not worth a weight.
            gap -= _NOISE_MARGIN * theta * np.sqrt(episodes * totals(advertiser, shares * pool.values**2, m))
        sign = np.sign(gap) * (np.abs(gap) > 1e-9 * policy_values.sum())
        step = np.where(sign * last_sign < 0, step / 2, np.minimum(1.1 * step, largest_step))
        theta = np.clip(theta + step * sign, -fairness, fairness)
        last_sign = sign
    return theta, shares
