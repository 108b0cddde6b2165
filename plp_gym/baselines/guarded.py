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

import hashlib
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from plp_gym.baselines.catalog import registered_name, required_policy
from plp_gym.baselines.compiled import CompiledPolicy, Kernels, PostedPrices, compile_rule, kernels_of
from plp_gym.baselines.conditions import Conditions, conditions_of_view
from plp_gym.baselines.holdings_tree import Trees, insert, remove_least, summary
from plp_gym.baselines.pd_exp import PdExp
from plp_gym.baselines.policy import (
    Policy,
    StoredForm,
    fingerprint,
    is_overridden,
    require_playable,
    stored_form,
)
from plp_gym.baselines.shadow import RESERVED_ARRIVALS, CompiledShadow, Shadow, advising
from plp_gym.engine.rules import TIE, best_action, cost, fits
from plp_gym.engine.state import State, now, options, taken
from plp_gym.engine.view import View, game_of
from plp_gym.support.checks import number
from plp_gym.support.files import PathLike
from plp_gym.support.jit import Record, inner, specialise

# The prices' weights grow to q^B < e^trust, which this limit keeps far from overflow. The guarantee is under 1% here.
MAX_TRUST = 100


class GuardState(NamedTuple):
    """The state of the guard within an episode."""

    holdings: Trees  # the values that each advertiser holds, sorted, and its price
    growth: np.ndarray  # q - 1 for each advertiser
    trust: float
    leeway: float
    prices: np.ndarray  # room for the prices of the current arrival's advertisers
    advised: np.ndarray  # one number: the action that advice in Python gave for the current arrival
    shadow: CompiledShadow | None  # the episode of compiled advice


@inner
def _update_price(s: State, rule: GuardState, row: int) -> None:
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
def _review(s: State, rule: GuardState, advised: int) -> int:
    """Return the action ``advised`` if it is feasible and its gain is large enough, and otherwise the best action."""
    offered = options(s, now(s))
    for option in offered:
        j = s.resource[s.bundle[option]]
        rule.prices[j] = rule.holdings.trees[j].price
    best = best_action(s, rule.prices, 0.0, 0)
    option = offered.start + advised - 1
    if not 0 < advised <= len(offered) or not fits(s, option):
        return best
    best_option = offered.start + best - 1
    best_gain = max(s.values[best_option] - cost(s, best_option, rule.prices), 0.0) if best else 0.0
    # The tolerance comes off first, because a large leeway would turn a rounding error into a gain.
    advised_gain = s.values[option] - cost(s, option, rule.prices) - TIE * s.values[option]
    return advised if rule.leeway * advised_gain > best_gain else best


@inner
def _review_given_advice(s: State, rule: GuardState, posted: PostedPrices) -> int:
    return _review(s, rule, rule.advised[0])


# The next two templates call this. ``_kernels_around`` binds it for each kind of compiled advice.
advise: Callable[[State, CompiledShadow | None, int], int]


def _ask_and_review(s: State, rule: GuardState, posted: PostedPrices) -> int:
    return _review(s, rule, advise(s, rule.shadow, now(s)))  # noqa: F821


def _ask_and_learn(s: State, rule: GuardState, row: int) -> None:
    advise(s, rule.shadow, row)  # noqa: F821 (The guard may not have been asked about this arrival.)
    _update_price(s, rule, row)


_FOR_PYTHON_ADVICE = compile_rule(learn=_update_price, choose=_review_given_advice)


@lru_cache(maxsize=128)
def _kernels_around(advice: Kernels) -> Kernels:
    """Return the kernels of a guard whose advice has these."""
    advise = advising(advice)
    return compile_rule(
        learn=specialise(_ask_and_learn, inner, advise=advise),
        choose=specialise(_ask_and_review, inner, advise=advise),
    )


class Guarded(CompiledPolicy):
    """The guard follows another policy's advice, and keeps a proven share of the optimum whatever that advice is.

    It is for display ads with free disposal. Let B be the smallest capacity above 0, and q = (1 + 1/B)^trust. On
    every instance, in any order and with any advice::

        value >= (1 - q^-B) / (B (q - 1)) * the LP optimum

    For large B, that share is 0.63, 0.43 and 0.20 at a trust of 1, 2 and 5. So the default guarantees less than the
    one half of ``greedy``. A trust of 1.5 keeps one half if B is at least 15, and a trust of 1 always does.
    The docstring of ``plp_gym.baselines.guarded`` gives the rule, which follows Spaeh and Ene (NeurIPS 2023).

    The advice plays a shadow episode of its own on the same arrivals, so it advises what it would have done alone.
    The guard's ``information`` and ``needs_horizon`` are those of its advice. It runs in compiled code if its
    advice does.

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

    needs_history = True  # The shadow episode reads the real one's arrivals.
    _stored_keys = None
    _sells_out = False  # That would break the guarantee.
    _shadow: Shadow

    def __init__(self, advice: Policy | str | PathLike = "learned", trust: float = 2) -> None:
        self.advice = required_policy(advice, "advice must be")
        self.trust = number("trust", trust, 1, MAX_TRUST)
        self.information = self.advice.information
        self.needs_horizon = self.advice.needs_horizon

    @property
    def wrapped_policy(self) -> Policy:  # type: ignore[override]
        """The advice."""
        return self.advice

    @property
    def needs_forecast(self) -> bool:  # type: ignore[override]
        """Whether the advice cannot play without a forecast."""
        return self.advice.needs_forecast

    def reason_it_cannot_play(self, conditions: Conditions) -> str | None:
        """Say why the guard or its advice cannot play a market, if either cannot.

        Args:
            conditions: The market's rules, and what policies are told there.

        Returns:
            Text to follow the guard's name, or None if it can play.
        """
        if not conditions.free_disposal:
            return (
                "is for display ads with free disposal: with hard capacities, no policy can guarantee a fixed share of "
                "the optimum, because what it has sold cannot go to a more valuable arrival. Give free_disposal=True "
                "if it applies"
            )
        return self.advice.reason_it_cannot_play(conditions)

    @property
    def _advice_kernels(self) -> Kernels | None:
        """The advice's compiled kernels, or None if it is asked from Python."""
        kernels = kernels_of(self.advice)
        return kernels if kernels is not None and kernels.is_compiled else None

    @property
    def _kernels(self) -> Kernels:  # type: ignore[override]
        advice = self._advice_kernels
        return _FOR_PYTHON_ADVICE if advice is None else _kernels_around(advice)

    @property
    def _kernels_decide(self) -> bool:
        return self._advice_kernels is not None and not is_overridden(self, "act", Guarded)

    def reset(self, view: View, seed: int | None = 0) -> None:
        """Prepare the guard and its advice for a new episode.

        Args:
            view: The view of the new episode.
            seed: The seed of the advice's randomness. The guard has none of its own.

        Raises:
            PlpError: If the episode has no free disposal, or the advice cannot play it.
        """
        require_playable(self, conditions_of_view(view))
        # If the advice refuses the new episode, nothing has been set, and one that is in progress can go on.
        self._shadow = Shadow(self.advice.playing_copy(), game_of(view), seed)
        super().reset(view, seed)

    def _start(self, view: View, settings: Record) -> GuardState:
        capacities = view.capacities
        share = 1 / np.maximum(capacities, 1)  # An advertiser of capacity 0 is never given anything.
        # This form of q - 1 loses no digits at a large capacity, and is exactly 1/B at a trust of 1.
        growth = share + (1 + share) * np.expm1((self.trust - 1) * np.log1p(share))
        return GuardState(
            holdings=PdExp()._start(view, settings),
            growth=growth,
            trust=self.trust,
            # B (q - 1) falls as B grows, so its maximum is at the smallest capacity.
            leeway=float(np.max(growth / share, where=capacities > 0, initial=1.0)),
            prices=np.zeros(len(capacities)),
            advised=np.zeros(1, np.int64),
            shadow=None if self._advice_kernels is None else self._shadow.plan(None),
        )

    def _replan(self, view: View, rule: GuardState, settings: Record) -> GuardState:
        """Make room for the guard's prices, let compiled advice plan, and be due again when either of them is."""
        rule = rule._replace(holdings=PdExp()._replan(view, rule.holdings, settings))
        if rule.shadow is None:
            return rule
        shadow = self._shadow.plan(rule.shadow)
        of_advice = shadow.posted.settings
        room_until = settings["learned"] + RESERVED_ARRIVALS
        settings["due_time"] = min(settings["due_time"], of_advice["due_time"], room_until)
        settings["due_share"] = of_advice["due_share"]
        return rule._replace(shadow=shadow)

    def act(self, view: View) -> int:
        """Ask for advice on the current arrival, and follow or overrule it.

        Args:
            view: The view of the episode, with an arrival waiting.

        Returns:
            0 to decline the arrival, or k to take its k-th option, counting from 1.

        Raises:
            PlpError: If the guard was not reset for this episode, or the advice returns something that is no action.
        """
        active = self._caught_up(view)
        if active.rule.shadow is None:
            active.rule.advised[0] = self._shadow.action()
        return active.call(active.kernels.choose, active.posted)

    def _fingerprint(self) -> str | None:
        return hashlib.sha256(f"Guarded {self.trust} {fingerprint(self.advice)}".encode()).hexdigest()[:16]

    def _stored_form(self) -> StoredForm:
        if registered_name(self) is None:  # This is a user's subclass.
            return StoredForm({})
        advice = stored_form(self.advice)
        return advice._replace(entries={"guard": {"trust": self.trust, "advice": advice.entries}})

    def __getstate__(self) -> dict[str, object]:
        state = super().__getstate__()
        return (
            state if "_active" in state else {name: part for name, part in state.items() if name != "_shadow"}
        )
