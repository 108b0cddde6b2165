"""The guard, which follows another policy's advice as far as a worst-case guarantee allows.

Source: the idea is from Spaeh and Ene, "Online Ad Allocation with Predictions" (NeurIPS 2023). ``docs/guard.md``
proves the guarantee of the rule as it is written here.

An advertiser with the capacity B holds the values w_1 >= w_2 >= ..., where the missing ones count as 0. With a trust
of a::

    q = (1 + 1/B)^a
    price = (q - 1) / (q^B - 1) * sum_{k=1..B} w_k q^(k-1)
    leeway = B (q - 1), for the smallest B above 0

An option's gain is its value less its advertiser's price. The guard takes the advised option if leeway times its gain
is more than the best gain, which is at least 0. Otherwise it takes the best action at these prices.

The plain-Python twin is ``serve_guarded`` in ``tests/literal.py``. ``tests/baselines/test_guarded.py`` compares them.
"""

from __future__ import annotations

import copy
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np

from plp_gym.baselines.catalog import POLICY_FROM
from plp_gym.baselines.compiled import CompiledPolicy, CompiledPricePolicy, compile_rule
from plp_gym.baselines.holdings_tree import Trees, insert, remove_least, summary
from plp_gym.baselines.pd_exp import PdExp
from plp_gym.baselines.policy import Policy, export_advice
from plp_gym.baselines.shadow import Shadow
from plp_gym.engine.rules import TIE
from plp_gym.engine.state import State, taken
from plp_gym.engine.view import View, game_awaiting_action, game_of
from plp_gym.support.checks import PlpError, number
from plp_gym.support.files import PathLike
from plp_gym.support.jit import Record, inner

# The prices' weights grow to q^B < e^trust, which this limit keeps far from overflow. The guarantee is under 1% here.
MAX_TRUST = 100

# Why the guard refuses a market without free disposal. In a message, this follows the policy's name.
NEEDS_FREE_DISPOSAL = (
    "is for display ads with free disposal: with hard capacities, no policy can guarantee a fixed share of the "
    "optimum, because what it has sold cannot go to a more valuable arrival"
)


class GuardState(NamedTuple):
    """The state of the guard's prices within an episode."""

    holdings: Trees  # the values that each advertiser holds, sorted, and its price
    growth: np.ndarray  # q - 1 for each advertiser
    trust: float


@inner
def _learn(s: State, rule: GuardState, row: int) -> None:
    """Update the price of the advertiser that the arrival in ``row`` was given.

    The steps are those of PD_EXP's kernel, so that at a trust of 1 even the rounding errors are the same.
    """
    if not s.actions[row]:
        return
    option = taken(s, row)
    j = s.resource[s.bundle[option]]  # Under free disposal, a bundle's index is that of its only use.
    value = s.values[option]
    tree = rule.holdings.trees[j]
    insert(rule.holdings, tree, value, value * rule.growth[j], 1 + rule.growth[j])
    if tree.holdings >= s.capacities[j]:
        remove_least(rule.holdings, tree)
    else:
        tree.holdings += 1
        tree.filled += 1 / s.capacities[j]

    # With h holdings, weighted_sum = (q - 1) sum_k w_k q^(k-1), held_product = q^h and empty_product = q^(B-h).
    _, weighted_sum, held_product = summary(rule.holdings, tree.root)
    base = 1 + tree.filled / tree.holdings  # 1 + 1/B
    empty_share = 1 - tree.filled
    rate = np.log(base) / (base - 1) if base > 1 else 1.0
    empty_product = np.exp(rule.trust * rate * empty_share) if empty_share > 1e-12 else 1.0
    tree.price = weighted_sum / (held_product * empty_product - 1)


@inner
def _price(s: State, rule: GuardState, j: int) -> float:
    """Return the advertiser's price, which is 0 until it holds something."""
    return rule.holdings.trees[j].price


class GuardPrices(CompiledPricePolicy):
    """The guard's prices in one episode. On its own, this policy takes the best gain at them."""

    _kernels = compile_rule(_price, _learn)

    def __init__(self, trust: float, capacities: np.ndarray) -> None:
        share = 1 / np.maximum(capacities, 1)  # An advertiser of capacity 0 is never given anything.
        self.trust = trust
        # This form of q - 1 loses no digits at a large capacity, and is exactly 1/B at a trust of 1.
        self.growth = share + (1 + share) * np.expm1((trust - 1) * np.log1p(share))
        # B (q - 1) falls as B grows, so its maximum is at the smallest capacity.
        self.leeway = float(np.max(self.growth / share, where=capacities > 0, initial=1.0))

    def _start(self, view: View, settings: Record) -> GuardState:
        return GuardState(PdExp()._start(view, settings), self.growth, self.trust)

    def _replan(self, view: View, rule: GuardState, settings: Record) -> GuardState:
        return rule._replace(holdings=PdExp()._replan(view, rule.holdings, settings))

    def review(self, view: View, advised: int) -> int:
        """Return the feasible action ``advised`` if its gain is large enough, and otherwise the best action."""
        active = self._caught_up(view)
        s = active.game.state
        best = active.kernels.choose(s, active.rule, active.posted)
        if advised in (0, best):
            return best
        first, end = s.option_start[active.game.row : active.game.row + 2]
        values = s.values[first:end]
        advertisers = s.resource[s.bundle[first:end]]
        gains = values - active.posted.prices[advertisers]
        best_gain = max(gains[best - 1], 0.0) if best else 0.0
        # The tolerance comes off first, because a large leeway would turn a rounding error into a gain.
        advised_gain = gains[advised - 1] - TIE * values[advised - 1]
        return advised if self.leeway * advised_gain > best_gain else best


class Guarded(Policy):
    """The guard follows another policy's advice, and keeps a proven share of the optimum whatever that advice is.

    It is for display ads with free disposal. Let B be the smallest capacity above 0, and q = (1 + 1/B)^trust. On
    every instance, in any order and with any advice::

        value >= (1 - q^-B) / (B (q - 1)) * the LP optimum

    For large B, that share is 0.63, 0.43 and 0.20 at a trust of 1, 2 and 5. The docstring of
    ``plp_gym.baselines.guarded`` gives the rule, which follows Spaeh and Ene (NeurIPS 2023).

    The advice plays a shadow episode of its own on the same arrivals, so it advises what it would have done alone.
    The guard's ``information`` and ``needs_horizon`` are those of its advice.

    Args:
        advice: A ``Policy``, a built-in policy's name such as "hybrid(epsilon=0.05)", or the path of a saved agent.
        trust: How far to follow the advice, from 1 to 100. At 1 the guard decides exactly as ``pd_exp`` does.

    Raises:
        PlpError: If ``advice`` is not a policy, or ``trust`` is out of range.

    Example:
        >>> import plp_gym
        >>> instance = plp_gym.Instance.from_matrix([[5, 4], [6, 0]], capacities=[1, 1])
        >>> class Last(plp_gym.Policy):
        ...     def act(self, view):
        ...         return len(view.options)
        >>> plp_gym.run(plp_gym.baselines.make("guarded", advice=Last(), trust=2), instance).value
        10.0
        >>> plp_gym.run(plp_gym.baselines.make("guarded", advice=Last(), trust=1), instance).value
        6.0
    """

    _shadow: Shadow | None = None

    def __init__(self, advice: Policy | str | PathLike = "learned", trust: float = 2) -> None:
        policy = resolve_name(POLICY_FROM)(advice)
        if not isinstance(policy, Policy):
            raise PlpError(
                f"advice must be a policy's name, a saved agent or a Policy object, not {advice!r}"
                f"{export_advice(advice)}"
            )
        self.advice = policy
        self.trust = number("trust", trust, 1, MAX_TRUST)
        self.information = policy.information
        self.needs_horizon = policy.needs_horizon
        self.needs_forecast: bool = isinstance(policy, CompiledPolicy | Guarded) and policy.needs_forecast

    def reset(self, view: View, seed: int | None = 0) -> None:
        """Prepare the guard and its advice for a new episode.

        Args:
            view: The view of the new episode.
            seed: The seed of the advice's randomness. The guard has none of its own.

        Raises:
            PlpError: If the episode has no free disposal, or the advice cannot play it.
        """
        if not view.free_disposal:
            raise PlpError(f"{self.name} {NEEDS_FREE_DISPOSAL}")
        super().reset(view, seed)
        shadow = Shadow(own_copy(self.advice), game_of(view), seed)
        prices = GuardPrices(self.trust, view.capacities)
        prices.reset(view)
        # These are set last, so that an episode in progress can go on if the advice refuses the new one.
        self._shadow = shadow
        self._prices = prices

    def act(self, view: View) -> int:
        """Ask for advice on the current arrival, and follow or overrule it.

        Args:
            view: The view of the episode, with an arrival waiting.

        Returns:
            0 to decline the arrival, or k to take its k-th option, counting from 1.

        Raises:
            PlpError: If the guard was not reset for this episode, or the advice returns something that is no action.
        """
        if self._shadow is None or self._shadow.real is not game_awaiting_action(view):
            raise PlpError(f"call {self.name}.reset(view) with the view of each new episode before act")
        return self._prices.review(view, self._shadow.action())

    def __getstate__(self) -> dict[str, object]:
        # Only an episode in progress is worth carrying to another process or a copy.
        finished = self._shadow is None or not (self._shadow.real.waiting or self._shadow.real.live)
        return {k: v for k, v in vars(self).items() if not (finished and k in ("rng", "_shadow", "_prices"))}


def own_copy(policy: Policy) -> Policy:
    """Return a copy of a built-in policy, which can play while the original is in use. A user's own is not copied."""
    return copy.copy(policy) if isinstance(policy, CompiledPolicy | Guarded) else policy


def unguarded(actor: object) -> object:
    """Return the advice inside any number of guards, or ``actor`` itself if it is not a guard."""
    return unguarded(actor.advice) if isinstance(actor, Guarded) else actor
