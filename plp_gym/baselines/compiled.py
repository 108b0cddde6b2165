"""The machinery of the built-in policies, which use the same compiled code when stepped, run whole or served live.

A policy's *rule* is a named tuple whose arrays and records are all that it remembers within an episode.
``live/stored_keys.py`` says which of them an allocator's file stores. The policy gives up to three kernels to
``compile_rule``:

- ``price(state, rule, j)`` returns the current price of resource j. It must change nothing.
- ``learn(state, rule, row)`` updates the rule after the arrival in ``row`` has been served or declined.
- ``choose(state, rule, posted)`` returns the action. It is needed only where prices alone do not decide.

Work that cannot be compiled, such as solving an LP, is *planning*. A policy sets a due time in its settings, the
compiled loop pauses there, and Python calls the policy's ``_replan``.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from plp_gym.baselines.policy import Policy, PricePolicy
from plp_gym.engine.game import Game
from plp_gym.engine.queue import ArrivalQueue, imposed_action, reveal
from plp_gym.engine.rules import best_action, fits, sell
from plp_gym.engine.state import State, now, options, passed, resource_of, uses
from plp_gym.engine.view import View, game_awaiting_action, game_of
from plp_gym.support.checks import PlpError
from plp_gym.support.jit import (
    Record,
    inner,
    is_uncached,
    kernel,
    new_record,
    record_type,
    specialise,
    with_writable_records,
)
from plp_gym.support.types import Keywords

Rule: TypeAlias = Any  # each policy's own named tuple
NEVER = 2**62  # a due time that is never reached
PAUSED = -1  # what ``serve`` returns in place of an action when the policy must plan

SETTINGS = record_type(
    jitter=np.float64,  # the size of the noise that breaks ties, relative to an arrival's best value
    key=np.int64,  # seeds the jitter
    closed=np.bool_,  # whether every arrival is declined
    learned=np.int64,  # how many arrivals the rule has learned from
    due_time=np.int64,  # The policy plans again at this time,
    due_share=np.float64,  # or once this share of the episode has passed.
)


class PostedPrices(NamedTuple):
    """The posted prices. Only those that the current arrival can use are brought up to date."""

    prices: np.ndarray
    priced_for: np.ndarray  # for each resource, the arrival for which it was last priced
    settings: Record  # a SETTINGS


class Kernels(NamedTuple):
    """The compiled entry points of one rule.

    Attributes:
        choose: Returns the action for the current arrival, without serving it.
        serve: Chooses, sells and learns for each arrival up to a given time.
        post_all: Writes the current price of every resource into an array.
        learn: Updates the rule with an arrival that has been served.
    """

    choose: Callable[[State, Rule, PostedPrices], int]
    serve: Callable[[State, Rule, PostedPrices, ArrivalQueue, int], int]
    post_all: Callable[[State, Rule, np.ndarray], None]
    learn: Callable[[State, Rule, int], None]


# The templates below call these; ``compile_rule`` binds them for each rule.
price: Callable[[State, Rule, int], float]
learn: Callable[[State, Rule, int], None]
choose: Callable[[State, Rule, PostedPrices], int]


def _choose_at_prices(s: State, rule: Rule, posted: PostedPrices) -> int:
    """Update the prices that the current arrival can use, and return its best action at them."""
    if posted.settings.closed:
        return 0
    if s.roads is not None:  # Any link may be on the cheapest path.
        for j in range(len(posted.prices)):
            posted.prices[j] = price(s, rule, j)  # noqa: F821
    else:
        for option in options(s, now(s)):
            if not fits(s, option):
                continue
            for u in uses(s, option):
                j = resource_of(s, u)
                if posted.priced_for[j] != s.clock.time:
                    posted.prices[j] = price(s, rule, j)  # noqa: F821
                    posted.priced_for[j] = s.clock.time
    return best_action(s, posted.prices, posted.settings.jitter, posted.settings.key)


def _serve(s: State, rule: Rule, posted: PostedPrices, queue: ArrivalQueue, stop: int) -> int:
    """Serve the arrivals before ``stop`` and return the last action, or return PAUSED if the policy must plan."""
    action = 0
    while s.clock.time < stop:
        reveal(s, queue)
        if s.clock.time >= posted.settings.due_time or (
            s.clock.timed and passed(s) >= posted.settings.due_share
        ):
            return PAUSED
        row = now(s)
        # The rule chooses even if an action is imposed, because it may remember what it saw in choosing.
        action = choose(s, rule, posted)  # noqa: F821
        if imposed_action(s, queue) >= 0:
            action = imposed_action(s, queue)
        sell(s, action, posted.prices)
        learn(s, rule, row)  # noqa: F821
        posted.settings.learned = s.clock.time
    return action


def _post_all(s: State, rule: Rule, prices: np.ndarray) -> None:
    for j in range(len(prices)):
        prices[j] = price(s, rule, j)  # noqa: F821


def _choose(s: State, rule: Rule, posted: PostedPrices) -> int:
    return choose(s, rule, posted)  # noqa: F821


def _learn(s: State, rule: Rule, row: int) -> None:
    learn(s, rule, row)  # noqa: F821


@inner
def no_price(s: State, rule: Rule, j: int) -> float:
    """Return 0. This is the ``price`` kernel of a rule that posts no prices."""
    return 0.0


@inner
def learn_nothing(s: State, rule: Rule, row: int) -> None:
    """Do nothing. This is the ``learn`` kernel of a rule that arrivals do not change."""


def compile_rule(
    price: Callable[..., float] = no_price,
    learn: Callable[..., None] = learn_nothing,
    choose: Callable[..., int] | None = None,
) -> Kernels:
    """Create a rule's entry points from its ``inner`` kernels. Each is compiled when it is first called."""
    choose = choose or specialise(_choose_at_prices, inner, price=price)
    return Kernels(
        choose=specialise(_choose, kernel, choose=choose),
        serve=specialise(_serve, kernel, choose=choose, learn=learn),
        post_all=specialise(_post_all, kernel, price=price),
        learn=specialise(_learn, kernel, learn=learn),
    )


class ActivePolicy:
    """A compiled policy in one episode: its rule and posted prices, and the game that they belong to."""

    def __init__(self, policy: CompiledPolicy, view: View) -> None:
        m = len(view.capacities)
        key = int(policy.rng.integers(2**62))
        self.policy = policy
        self.view = view
        self.posted = PostedPrices(
            prices=np.zeros(m),
            priced_for=np.full(m, -1),
            settings=new_record(SETTINGS, key=key, due_time=NEVER, due_share=np.inf),
        )
        self.rule = policy._start(view, self.settings)
        self.catch_up()

    def __setstate__(self, state: Keywords) -> None:
        vars(self).update(
            state, rule=with_writable_records(state["rule"]), posted=with_writable_records(state["posted"])
        )

    @property
    def settings(self) -> Record:
        """The SETTINGS record that the policy and its kernels share."""
        return self.posted.settings

    @property
    def game(self) -> Game:
        """The game that is being played."""
        return game_of(self.view)

    def catch_up(self) -> None:
        """Learn from the actions taken since the last call, whoever chose them, and plan if that is due."""
        game = self.game
        settings = self.settings
        for time in range(settings["learned"], game.time):
            if time >= settings["due_time"]:
                self._replan()
            self.kernels.learn(game.state, self.rule, time - int(game.state.clock["first"]))
            settings["learned"] = time + 1
        timed = game.state.clock["timed"]
        if game.time >= settings["due_time"] or (timed and passed(game.state) >= settings["due_share"]):
            self._replan()

    def _replan(self) -> None:
        self.settings["due_time"] = NEVER
        self.settings["due_share"] = np.inf
        self.rule = self.policy._replan(self.view, self.rule, self.settings)

    def serve(self, queue: ArrivalQueue, stop: int) -> int:
        """Serve the queue's arrivals before ``stop``, and return the last action."""
        while (action := self.kernels.serve(self.game.state, self.rule, self.posted, queue, stop)) == PAUSED:
            self.catch_up()
        return action

    def prices(self) -> np.ndarray:
        """Return the current price of every resource, in a new array."""
        prices = np.empty(len(self.posted.prices))
        self.kernels.post_all(self.game.state, self.rule, prices)
        return prices

    @property
    def kernels(self) -> Kernels:
        """The compiled entry points of the policy's rule."""
        return self.policy._kernels


class CompiledPolicy(Policy):
    """A compiled policy is one whose decisions are made by kernels, as all the built-in ones are.

    A subclass defines ``_kernels`` and ``_start``. One that plans during the episode also defines ``_replan``.

    Attributes:
        needs_ads: Whether the policy works only on display ads.
    """

    _kernels: ClassVar[Kernels]
    _active: ActivePolicy | None = None
    needs_history = needs_ads = False

    @property
    def needs_forecast(self) -> bool:
        """Whether the policy reads ``view.forecast``."""
        return self.information == "forecast"

    @abstractmethod
    def _start(self, view: View, settings: Record) -> Rule:
        """Create the rule for a new episode. This may change the ``settings``."""

    def _replan(self, view: View, rule: Rule, settings: Record) -> Rule:
        """Plan, and return the rule to use from now on. To be called again, set a new due time in ``settings``."""
        return rule

    def reset(self, view: View, seed: int | None = 0) -> None:
        """Prepare for a new episode, and forget the last one.

        Args:
            view: The view of the new episode.
            seed: The seed of ``rng``.

        Raises:
            PlpError: If the policy needs the horizon, and the episode shows neither that nor the clock; or if it
                needs a forecast, and the episode has none.
        """
        super().reset(view, seed)
        self._active = ActivePolicy(self, view)

    def _caught_up(self, view: View) -> ActivePolicy:
        """Return the policy's state in the view's episode, after it has learned from every action so far."""
        if self._active is None or self._active.game is not game_awaiting_action(view):
            raise PlpError(f"call {self.name}.reset(view) with the view of each new episode before act")
        self._active.catch_up()
        return self._active

    def act(self, view: View) -> int:
        """Choose the action for the current arrival.

        The policy first learns from the actions that were really taken, even where they were not its own.

        Args:
            view: The view of the episode, with an arrival waiting.

        Returns:
            0 to decline the arrival, or k to take its k-th option, counting from 1.

        Raises:
            PlpError: If the policy was not reset for this episode.
        """
        active = self._caught_up(view)
        return active.kernels.choose(active.game.state, active.rule, active.posted)

    def __getstate__(self) -> dict[str, object]:
        # Only an episode in progress is worth carrying to another process or a copy.
        finished = self._active is None or not (self._active.game.waiting or self._active.game.live)
        return {k: v for k, v in vars(self).items() if not (finished and k in ("rng", "_active"))}


class CompiledPricePolicy(CompiledPolicy, PricePolicy):
    """A compiled price policy is a compiled policy that decides by posting prices."""

    def prices(self, view: View) -> np.ndarray:
        """Return the prices that are posted for the current arrival.

        Args:
            view: The view of the episode.

        Returns:
            The price of one unit of each resource, in the order of ``view.capacities``.

        Raises:
            PlpError: If the policy was not reset for this episode.
        """
        return self._caught_up(view).prices()


def needs_compiling(policy: CompiledPolicy) -> bool:
    """Tell whether the kernel that plays a policy has never been compiled, in this process or for the cache."""
    return is_uncached(policy._kernels.serve)


def active_policy(policy: Policy) -> ActivePolicy | None:
    """Return a compiled policy's state in the episode that it was last reset for, or None for any other policy."""
    return policy._active if isinstance(policy, CompiledPolicy) else None
