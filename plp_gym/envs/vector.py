"""The native vector environment, in which one compiled call steps every game.

A *game* is one of the sub-environments. They are not separate objects, but rows of shared arrays: a ``GameBatch``
holds their states, and ``stacking.py`` the rest. ``_step_all`` plays the single environment's transition on each.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from plp_gym.engine.batch import GameBatch, game_in
from plp_gym.engine.episode import Episode
from plp_gym.engine.state import State
from plp_gym.envs.rendering import render
from plp_gym.envs.setup import Companions, Setup, prices_of
from plp_gym.envs.spec import HasPortableSpec
from plp_gym.envs.stacking import Stacked, counts_in, hindsight_in, plan_in, replace_row, signals_in, stacked
from plp_gym.envs.transition import Memory, Outcome
from plp_gym.model.instance import Instance
from plp_gym.support.checks import PlpError, integer, within_limit
from plp_gym.support.jit import compiled_code_for, kernel, specialise
from plp_gym.support.types import Action, Info, Keywords

Observation = dict[str, np.ndarray]


class Outcomes(NamedTuple):
    """What a step gives, with a row for each game."""

    rewards: np.ndarray
    payments: np.ndarray  # What the step's arrivals paid, at posted prices.
    utilities: np.ndarray  # The value of their options, less that payment.
    masked: np.ndarray  # Whether the action was infeasible, and so declined the arrival.
    terminated: np.ndarray  # Whether the step served the episode's last arrival.
    rows: np.ndarray  # The next observation, as one flat row.
    masks: np.ndarray  # The next action mask.


# The template below calls these; ``_compile_step`` binds them.
transition: Callable[..., Outcome]
memory_in: Callable[[Stacked, int], Memory]


def _step_all(
    games: State,
    plans: Stacked,
    memories: Stacked | None,
    hindsights: Stacked | None,
    block: int,
    starts: np.ndarray,
    actions: np.ndarray,
    prices: np.ndarray,
    idle: np.ndarray,
    out: Outcomes,
) -> int:
    """Step each game that is not ``idle``, observe them all, and return how many terminated in this step.

    The results go to ``out``, which must be all zeros. ``_transition`` describes the other arguments, which here
    have a row for each game, apart from ``block`` and ``starts``.
    """
    ended = 0
    for game in range(len(idle)):
        s = game_in(games, game)
        plan = plan_in(plans, game)
        memory = None if memories is None else memory_in(memories, game)  # noqa: F821
        hindsight = None if hindsights is None else hindsight_in(hindsights, game)
        arrivals = 0 if idle[game] else block
        outcome = transition(  # noqa: F821
            s,
            None,  # There is no queue, because each game holds its whole episode.
            plan,
            memory,
            hindsight,
            arrivals,
            actions[game],
            prices[game],
            starts,
            out.rows[game],
            out.masks[game],
        )
        if not idle[game]:
            reward, payment, utility, masked, terminated = outcome
            out.rewards[game] = reward
            out.payments[game] = payment
            out.utilities[game] = utility
            out.masked[game] = masked
            out.terminated[game] = terminated
            ended += out.terminated[game]
    return ended


@cache
def _compile_step(transition: Callable[..., Outcome], memory_in: Callable[..., Memory]) -> Callable[..., int]:
    """Return ``_step_all`` as a kernel for one transition and one kind of memory."""
    return specialise(_step_all, kernel, transition=transition, memory_in=memory_in)


@kernel
def _all_in_range(actions: np.ndarray, largest: int) -> bool:
    """Return whether every action is from 0 to ``largest``."""
    valid = True
    for action in actions:
        valid &= 0 <= action <= largest
    return valid


class PackingVectorEnv(HasPortableSpec, VectorEnv[Observation, np.ndarray, np.ndarray]):
    """A vector of environments that one compiled call steps together. Make one with ``gym.make_vec``.

    It gives what single environments give from the same seeds. ``gym.make_vec`` takes the arguments of
    ``PackingEnv``; ``max_episode_steps``, which truncates episodes; and ``autoreset_mode``, which is any of
    Gymnasium's three modes and by default ``NEXT_STEP``.

    Attributes:
        num_envs: the number of environments.
        single_observation_space: the observation space of one environment.
        single_action_space: the action space of one environment.
        observation_space: the space of a batch of observations, in which each key has a row for each environment.
        action_space: the space of a batch of actions.
    """

    def __init__(
        self, num_envs: int, setup: Setup, autoreset_mode: AutoresetMode, max_episode_steps: int | None = None
    ) -> None:
        self.num_envs = count = integer("num_envs", num_envs, 1, 1_000_000)
        within_limit("observed numbers", count * setup.layout.width, "num_envs")
        self._setup = setup
        # Batches that are made from a single environment, for training or scoring, do not open its window.
        self.render_mode = None if setup.render_mode == "human" else setup.render_mode
        self._autoreset_mode = autoreset_mode
        self.metadata = {
            "render_modes": ["ansi", "rgb_array"],
            "render_fps": 10,
            "autoreset_mode": autoreset_mode,
        }
        self.single_observation_space = setup.observation_space()
        self.single_action_space = setup.action_space()
        self.observation_space = batch_space(self.single_observation_space, count)
        self.action_space = batch_space(self.single_action_space, count)
        self._games = GameBatch(count, setup.source.market)
        self._rngs: list[np.random.Generator | None] = [None] * count
        # The games that have terminated or been truncated, and await a reset.
        self._ended = np.zeros(count, bool)
        self._ended_count = 0
        self._max_episode_steps = max_episode_steps
        self._stacked_companions: Stacked = None
        self._companions: list[Companions] = []
        self._price_units = np.zeros((count, setup.source.market.resources if setup.posted else 0))
        self._no_actions = np.zeros(count, np.int64)
        self._no_prices = np.zeros((count, 0))
        self._masks: np.ndarray | None = None  # It is None until the first reset.
        self._compiled_step: Callable[..., int] | None = None

    def __getstate__(self) -> Keywords:
        return {**vars(self), "_compiled_step": None}

    @property
    def instances(self) -> list[Instance]:
        """The current episode of each environment, as a list of ``Instance`` objects.

        They include the arrivals that are still to come, so use them for scoring and never for deciding.
        """
        return list(self._games.instances)

    def _restart(self, chosen: np.ndarray, seeds: Sequence[int | None] | None = None) -> None:
        """Draw a new episode for each game where ``chosen`` is True. Without a seed, a game's generator carries on."""
        for game in np.flatnonzero(chosen).tolist():
            seed = None if seeds is None else seeds[game]
            rng = self._rngs[game]
            if seed is not None or rng is None:
                seed = None if seed is None else int(seed)
                rng = self._rngs[game] = seeding.np_random(seed)[0]
            instance, companions = self._setup.draw(seed, rng)
            within_limit("arrivals", self.num_envs * instance.arrivals, "num_envs x arrivals")
            self._games.load(game, instance)
            if self._stacked_companions is None:
                self._stacked_companions = stacked(companions, self.num_envs)
                self._companions = [companions] * self.num_envs
            replace_row(self._stacked_companions, game, companions, self._companions[game])
            self._companions[game] = companions
            if self._setup.posted:
                self._price_units[game] = self._setup.price_unit(instance)

    def _advance(
        self, actions: np.ndarray, prices: np.ndarray, idle: np.ndarray
    ) -> tuple[Observation, Outcomes, int]:
        """Step the games that are not ``idle``. Return all observations, the outcomes, and how many terminated."""
        setup = self._setup
        count = self.num_envs
        out = Outcomes._make(
            (
                *np.zeros((3, count)),  # rewards, payments and utilities
                *np.zeros((2, count), bool),  # masked and terminated
                np.zeros((count, setup.layout.width), np.float32),
                np.zeros((count, setup.options + 1), np.int8),
            )
        )
        game_arguments = self._games.state, *self._stacked_companions, setup.block, setup.layout.starts
        if self._compiled_step is None:
            memory_of_game = counts_in if setup.observation_kind == "graph" else signals_in
            step_all = _compile_step(setup.transition, memory_of_game)
            self._compiled_step = compiled_code_for(step_all, *game_arguments, actions, prices, idle, out)
        terminated_count = self._compiled_step(*game_arguments, actions, prices, idle, out)
        observation: Observation = {key: out.rows[:, span] for key, span in setup.layout.spans.items()}
        self._masks = out.masks.copy()
        if not setup.posted:
            observation["action_mask"] = out.masks
        return observation, out, terminated_count

    def _observe(self) -> Observation:
        """Return every game's observation, without stepping any."""
        return self._advance(self._no_actions, self._no_prices, np.ones(self.num_envs, bool))[0]

    def reset(self, *, seed: Any = None, options: Keywords | None = None) -> tuple[Observation, Info]:
        """Start a new episode in every environment, or in some of them.

        Args:
            seed: an int, which gives environment k the seed ``seed + k``; or a list with a seed or None for each
                environment. An environment without a seed carries on with its random generator.
            options: None, or ``{"reset_mask": mask}`` to reset only the environments where the boolean array
                ``mask`` is True.

        Returns:
            The observations of all the environments, and an empty info.

        Raises:
            PlpError: for any other option, or for the wrong number of seeds.
            gymnasium.error.ResetNeeded: if the first reset leaves out some environments.
        """
        options = dict(options or {})
        reset_mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if options or reset_mask.shape != (self.num_envs,) or reset_mask.dtype != bool:
            raise PlpError(f"reset's only option is reset_mask, an array of {self.num_envs} booleans")
        if self._masks is None and not reset_mask.all():
            raise gym.error.ResetNeeded("reset every environment before using reset_mask")
        if seed is None or isinstance(seed, int | np.integer):
            super().reset(seed=None if seed is None else int(seed))
            seed = [None if seed is None else int(seed) + game for game in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise PlpError(f"there are {len(seed)} seeds for {self.num_envs} environments")
        self._restart(reset_mask, seed)
        self._ended &= ~reset_mask
        self._ended_count = int(self._ended.sum())
        return self._observe(), {}

    def step(self, actions: Action) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, Info]:
        """Take one step in every environment, as ``PackingEnv.step`` does in one.

        What follows the end of an episode depends on ``autoreset_mode``. With ``NEXT_STEP``, the next step ignores
        that environment's action, and returns the first observation of a new episode with a reward of 0. With
        ``SAME_STEP``, the new episode starts at once, and the last observation and info of the old one are in
        ``info["final_obs"]`` and ``info["final_info"]``. With ``DISABLED``, the caller must reset that environment.

        Args:
            actions: an array with an action for each environment.

        Returns:
            The tuple ``(observations, rewards, terminated, truncated, info)``, in which every array has a row for
            each environment. The info has the keys of a single environment's. As usual in Gymnasium, each key comes
            with a mask, such as ``info["_value"]``, of the environments for which it is set.

        Raises:
            PlpError: if the actions are outside the action space.
            gymnasium.error.ResetNeeded: before the first reset, or if an episode is over and autoreset is disabled.
        """
        if self._masks is None or (self._ended_count and self._autoreset_mode == AutoresetMode.DISABLED):
            raise gym.error.ResetNeeded("an episode is over or has not begun: call reset() before stepping")
        setup = self._setup
        idle = self._ended
        choices, prices = self._checked_actions(actions)
        stepping_count = self.num_envs - self._ended_count
        if self._ended_count:  # Under NEXT_STEP, these games spend this step on their reset.
            self._restart(idle)
        observation, out, self._ended_count = self._advance(choices, prices, idle)
        self._ended = out.terminated.copy()
        truncated = np.zeros(self.num_envs, bool)
        if self._max_episode_steps is not None:
            steps = -(-self._games.state.clock["time"] // setup.block)  # This rounds up.
            truncated = steps >= self._max_episode_steps
            self._ended |= truncated
            self._ended_count = int(self._ended.sum())
        info: Info
        if not stepping_count:
            info = {}
        elif setup.posted:
            info = {"payment": out.payments, "_payment": ~idle, "utility": out.utilities, "_utility": ~idle}
        else:
            info = {"masked": out.masked, "_masked": ~idle}
        if self._ended_count:
            observation, info = self._finish_episodes(observation, info, out.terminated)
        return observation, out.rewards, out.terminated, truncated, info

    def _checked_actions(self, actions: Action) -> tuple[np.ndarray, np.ndarray]:
        """Check the actions, and return the options chosen and the prices posted. One of the two is a placeholder."""
        if self._setup.posted:
            return self._no_actions, prices_of(actions, self._price_units)
        actions = np.asarray(actions)
        largest = self._setup.options
        if actions.shape == (self.num_envs,) and actions.dtype.kind in "iu":
            choices = actions.astype(np.int64)
            if _all_in_range(choices, largest):
                return choices, self._no_prices
        raise PlpError(f"actions must be {self.num_envs} whole numbers from 0 to {largest}, not {actions!r}")

    def _finish_episodes(
        self, observation: Observation, info: Info, terminated: np.ndarray
    ) -> tuple[Observation, Info]:
        """Report the value of each terminated episode, and start new episodes if that is done in the same step."""
        ended = self._ended
        games = self._games.state
        if terminated.any():
            info["value"] = np.zeros(self.num_envs)
            info["_value"] = terminated.copy()
        for game in np.flatnonzero(terminated):
            info["value"][game] = games.rewards[game, : games.clock["time"][game]].sum()
        if self._autoreset_mode != AutoresetMode.SAME_STEP:
            return observation, info
        final_observations = np.full(self.num_envs, None, object)
        for game in np.flatnonzero(ended):
            final_observations[game] = {key: rows[game] for key, rows in observation.items()}
        # The entries of the games that have ended move from the info to the final info.
        final_info = {key: np.where(ended, column, column.dtype.type(0)) for key, column in info.items()}
        info = {
            key: np.where(ended, column.dtype.type(0), column)
            for key, column in info.items()
            if "value" not in key and not ended.all()
        }
        info.update(
            final_obs=final_observations,
            _final_obs=ended.copy(),
            final_info=final_info,
            _final_info=ended.copy(),
        )
        self._restart(ended)
        self._ended = np.zeros(self.num_envs, bool)
        self._ended_count = 0
        return self._observe(), info

    def action_masks(self) -> np.ndarray:
        """Return which actions are feasible now in each environment.

        Returns:
            A boolean array with a row for each environment and a column for each action.
        """
        if self._masks is None:
            raise gym.error.ResetNeeded("there is no episode yet: call reset() first")
        return self._masks.view(bool)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method, or read an attribute, of each environment, as ``SyncVectorEnv.call`` does.

        Args:
            name: "action_masks", "render", "instance" or "episode"; or an attribute that the environments share:
                "source", "columns", "observation_space", "action_space", "render_mode" or "metadata".
            args: must be empty, because none of these methods takes arguments.
            kwargs: must be empty too.

        Returns:
            A tuple with an entry for each environment.

        Raises:
            PlpError: for any other name. The games are not separate objects, so they have nothing else to call.
        """
        shared = {
            "source": self._setup.source,
            "columns": self._setup.columns,
            "observation_space": self.single_observation_space,
            "action_space": self.single_action_space,
            "render_mode": self.render_mode,
            "metadata": self.metadata,
        }
        separate: dict[str, Callable[[], Iterable[Any]]] = {
            "action_masks": lambda: self.action_masks().copy(),
            "render": lambda: self.render() or [None] * self.num_envs,
            "instance": lambda: self.instances,
            "episode": self._episodes,
        }
        if args or kwargs or name not in shared | separate:
            raise PlpError(
                f"the native vector environment cannot call {name!r}. It answers only {', '.join(separate | shared)}, "
                "without arguments. For anything else, give vectorization_mode='sync' to gym.make_vec"
            )
        if name in shared:
            return (shared[name],) * self.num_envs
        if self._masks is None:
            raise gym.error.ResetNeeded("there is no episode yet: call reset() first")
        return tuple(separate[name]())

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Read an attribute of each environment, as ``SyncVectorEnv.get_attr`` does.

        Args:
            name: one of the names that ``call`` accepts.

        Returns:
            A tuple with an entry for each environment.
        """
        return self.call(name)

    def _episodes(self) -> list[Episode]:
        return [self._games.episode(game) for game in range(self.num_envs)]

    def render(self) -> Any:
        """Show each environment's last action, current arrival, use of the resources and value so far.

        Returns:
            A tuple with what ``PackingEnv.render`` gives for each environment, or None without a ``render_mode``.
        """
        if self.render_mode is None:
            return None
        states = [self._games.game(game) for game in range(self.num_envs)]
        return tuple(render(self._setup, state) for state in states)


class ScoringEnvs(PackingVectorEnv):
    """A vector environment that plays one episode in each game, for scoring. A game that has ended stands still."""

    def __init__(self, num_envs: int, setup: Setup) -> None:
        super().__init__(num_envs, setup, AutoresetMode.DISABLED)

    def advance(self, actions: Action) -> tuple[Observation, np.ndarray, np.ndarray]:
        """Step the games that have not ended. Return the observations, the rewards, and which games are over."""
        observation, out, _ = self._advance(*self._checked_actions(actions), self._ended)
        self._ended = self._ended | out.terminated
        return observation, out.rewards, self._ended

    def episodes(self) -> list[Episode]:
        """Return the record of each game's episode so far."""
        return self._episodes()
