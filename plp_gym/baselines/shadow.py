"""The shadow episode, in which a guard's advice plays the real arrivals as if it were always followed.

Advice that is written in Python plays through ``Shadow.action``. Compiled advice plays inside the guard's own kernels,
through ``advising``. It then comes back to Python only to plan, through ``Shadow.plan``.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from plp_gym.baselines.compiled import Kernels, PostedPrices, Rule, active_policy
from plp_gym.baselines.play import decide
from plp_gym.baselines.policy import Policy
from plp_gym.engine.game import Game, Sizes
from plp_gym.engine.rules import step
from plp_gym.engine.state import State
from plp_gym.engine.view import View
from plp_gym.support.jit import Record, inner, specialise
from plp_gym.support.types import Keywords

# The shadow shares these arrays with the real game, which holds no later arrival. So it cannot look ahead either.
_ARRIVAL_ARRAYS = ("option_start", "values", "bundle", "use_start", "resource", "amount", "moments")
_DECISION_ARRAYS = ("actions", "rewards", "payments")
RESERVED_ARRIVALS = 1024  # Room in the shadow's own arrays is reserved for this many arrivals at a time.


class Allocation(NamedTuple):
    """The fields of a ``State`` in which a shadow differs from the real game."""

    actions: np.ndarray
    rewards: np.ndarray
    payments: np.ndarray
    used: np.ndarray
    least: np.ndarray
    held_start: np.ndarray
    held: np.ndarray
    clock: Record


class CompiledShadow(NamedTuple):
    """All that kernels need to play a shadow episode."""

    allocation: Allocation
    rule: Rule  # The advice's own.
    posted: PostedPrices


# The template below calls these. ``advising`` binds them to the advice's kernels.
choose: Callable[[State, Rule, PostedPrices], int]
learn: Callable[[State, Rule, int], None]


def _advise(s: State, shadow: CompiledShadow, row: int) -> int:
    """Let the advice play the real game's arrival in ``row``, unless it has already, and return its action."""
    own = shadow.allocation
    if own.clock.time == row:
        own.clock.arrived = row + 1
        own.clock.bundles = s.clock.bundles
        own.clock.timed = s.clock.timed
        state = State(
            s.option_start, s.values, s.bundle, s.use_start, s.resource, s.amount, s.moments,
            own.actions, own.rewards, own.payments, s.capacities, s.windows,
            own.used, own.least, own.held_start, own.held, None, own.clock,
        )  # fmt: skip
        step(state, choose(state, shadow.rule, shadow.posted))  # noqa: F821
        shadow.posted.settings.learned = row + 1
        learn(state, shadow.rule, row)  # noqa: F821
    return own.actions[row]


def advising(kernels: Kernels) -> Callable[[State, CompiledShadow, int], int]:
    """Return the kernel that plays an arrival in the shadow episode of the advice that has these ``kernels``."""
    return specialise(_advise, inner, choose=kernels.inner_choose, learn=kernels.inner_learn)


class Shadow:
    """A policy that plays the arrivals of a real game, with capacities and an allocation of its own.

    Args:
        policy: The policy. It is reset for the shadow episode.
        real: The real game. It must keep its history, and must not be routing over all paths.
        seed: The seed of the policy's own randomness.
    """

    def __init__(self, policy: Policy, real: Game, seed: int | None) -> None:
        self.policy = policy
        self.real = real
        self._game = Game(real.market, real.horizon, real.forecast, real.problem, Sizes(0, 0, 0, 0))
        self._game.live = True  # More may arrive even when nothing is waiting.
        self._view = View(self._game)
        self._make_room()
        self._reveal()
        policy.reset(self._view, seed)
        real.forecast_read |= self._game.forecast_read

    def action(self) -> int:
        """Play up to the real game's waiting arrival, and return the action on it. An infeasible one counts as 0."""
        game = self._game
        time = self.real.time
        while game.time <= time:
            if game.time % RESERVED_ARRIVALS == 0:
                self._make_room()
            self._reveal()
            action, _ = decide(self.policy, self._view)
            step(game.state, action)
        self.real.forecast_read |= game.forecast_read
        return int(game.state.actions[time])

    def plan(self, played: CompiledShadow | None) -> CompiledShadow:
        """Let compiled advice plan if that is due, and make room for ``RESERVED_ARRIVALS`` more.

        Args:
            played: The last result of this method, on which kernels have played since, or None at first.

        Returns:
            What the kernels are to play on from now on.
        """
        game = self._game
        active: Any = active_policy(self.policy)
        if played is not None:  # After unpickling, its records are no longer the same objects as those here.
            game.state = game.state._replace(**played.allocation._asdict())
            active.rule = played.rule
            active.posted = played.posted
        self._make_room()
        self._reveal()
        active.catch_up()
        self.real.forecast_read |= game.forecast_read
        allocation = Allocation._make(getattr(game.state, name) for name in Allocation._fields)
        return CompiledShadow(allocation, active.rule, active.posted)

    def _make_room(self) -> None:
        """Grow the shadow's own arrays, where needed, so that it can play ``RESERVED_ARRIVALS`` more."""
        game = self._game
        game.reserve_holdings(RESERVED_ARRIVALS)
        if len(game.state.actions) <= game.time + RESERVED_ARRIVALS:
            more = 0, game.time + 2 * RESERVED_ARRIVALS
            longer: Keywords = {name: np.pad(getattr(game.state, name), more) for name in _DECISION_ARRAYS}
            game.state = game.state._replace(**longer)

    def _reveal(self) -> None:
        """Show the shadow its next arrival, if the real game has had it."""
        game = self._game
        real = self.real.state
        # A game replaces an array whenever it grows.
        if any(getattr(game.state, name) is not getattr(real, name) for name in _ARRIVAL_ARRAYS):
            game.state = game.state._replace(**{name: getattr(real, name) for name in _ARRIVAL_ARRAYS})
        clock = game.state.clock
        clock["arrived"] = min(clock["time"] + 1, real.clock["arrived"])
        clock["bundles"] = real.clock["bundles"]
        clock["timed"] = real.clock["timed"]
