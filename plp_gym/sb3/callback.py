"""A callback that scores a model beside the baselines while it trains."""

from __future__ import annotations

import re
import sys

import numpy as np
from gymnasium.spaces import Box, Dict
from gymnasium.wrappers import FlattenObservation
from stable_baselines3.common.callbacks import BaseCallback

from plp_gym.envs.factory import EnvLike, as_env, setup_of
from plp_gym.envs.wrappers import copy_for_scoring
from plp_gym.evaluation.episodes import play_all
from plp_gym.evaluation.players import Entries, Player, labelled, named_players
from plp_gym.offline.solve import reference_optimum, solve_weighted
from plp_gym.results.curves import LearningCurve
from plp_gym.results.ratios import ratios_to_optimum
from plp_gym.support.checks import integer, warn
from plp_gym.support.files import printable
from plp_gym.support.seeds import Stream
from plp_gym.support.types import Env

_AGENT = "agent"
_LONGEST_CONSOLE_KEY = 33


class ScoreCallback(LearningCurve, BaseCallback):
    """Score the model as a percentage of the LP optimum while it trains, beside fixed baselines.

    The model is scored before training, every ``every`` steps, and at the end. It plays deterministically, and
    always the same validation episodes, whose seeds neither ``evaluate`` nor ``benchmark`` can draw. Of a log, it
    plays the last quarter of the training part, and never the part that ``evaluate`` scores. ``make_sb3_vec`` trains
    on that quarter too, so on a log the curve flatters the model, and a warning says so.

    Each score goes to SB3's logger as ``score/agent`` and ``score/<baseline>``, and so to TensorBoard if the model
    has ``tensorboard_log``. A comma in a name becomes a semicolon there, and a name that is too long for SB3's
    console is left out of that console only. ``plp_gym.plots.learning_curve`` draws the scores.

    Args:
        env: the environment to score on, made by ``gym.make``; not a ``VecEnv``. It must have the
            model's observation, but may be another market or size than the model trains on.
        baselines: the policies to compare with, as a list of names or ``Policy`` objects. They are scored once.
        episodes: the number of validation episodes. A log with periods plays each period at most once.
        every: the number of training steps between scores. By default there are ten in each call of ``learn``.
            A score waits for the end of the rollout in which it falls due.
        verbose: with 1, each score is also printed on standard error; with 0, nothing is.

    Attributes:
        steps: the number of training steps at each score.
        scores: the model's score at each of those, in percent of the LP optimum.
        baselines: each baseline's score, by name.
    """

    def __init__(
        self,
        env: EnvLike,
        baselines: Entries = ("greedy", "mirror_descent"),
        episodes: int = 20,
        every: int | None = None,
        verbose: int = 1,
    ) -> None:
        BaseCallback.__init__(self, verbose)
        LearningCurve.__init__(self, [], [], {})
        self._every = None if every is None else integer("every", every)
        self._env = _validation_env(as_env(env))
        source = setup_of(self._env).source
        count = integer("episodes", episodes, 1, 1e6)
        # A log with periods plays each period at most once, and a fixed log has only one episode.
        if source.scored_periods or source.fixed:
            self._seeds = list(range(min(source.scored_periods or 1, count)))
        else:
            self._seeds = [Stream.VALIDATION.seed(index=k) for k in range(count)]
        self._instances = [source.sample(seed) for seed in self._seeds]
        self._optima = np.array([reference_optimum(solve_weighted(instance)) for instance in self._instances])
        self.mean_optimum = float(self._optima.mean())
        entries = [] if baselines is None else labelled(baselines)
        for player in named_players(entries, self._env, None, [], taken=[_AGENT]):
            self.baselines[player.name] = self._score(player)

    def _score(self, player: Player) -> float:
        """Play the validation episodes, and return the player's mean value in percent of the LP optimum."""
        episodes = play_all(player, self._env, self._seeds, self._instances)
        if any(
            len(played.actions) < instance.arrivals for played, instance in zip(episodes, self._instances)
        ):
            warn(
                f"the score of {player.name} is not comparable: a wrapper such as max_episode_steps cuts its "
                "episodes short, while the built-in policies and the LP play them whole"
            )
        values = [episode.value for episode in episodes]
        return 100 * float(ratios_to_optimum(values, self._optima).mean())

    def _record_score(self) -> None:
        """Score the model as it is now, add the score to the curve, and log it beside the baselines."""
        (player,) = named_players([(_AGENT, self.model)], self._env, None, [])
        self.steps.append(self.model.num_timesteps)
        self.scores.append(self._score(player))
        row = {_AGENT: self.scores[-1], **self.baselines}
        for name, score in row.items():
            # SB3's CSV file quotes no heading. Its console cuts long keys, and fails if two then look alike.
            key = re.sub(r'[,"]', ";", printable(name))
            is_cut = len(key) > _LONGEST_CONSOLE_KEY
            self.logger.record(f"score/{key}", score, exclude=("stdout", "log") if is_cut else None)
        self.logger.dump(self.model.num_timesteps)
        if self.verbose:
            listed = ", ".join(f"{printable(name)} {score:.1f}" for name, score in row.items())
            print(f"{self.steps[-1]:>11,} steps, % of the LP optimum: {listed}", file=sys.stderr)

    def _on_training_start(self) -> None:
        """Set the interval between scores for this call of ``learn``, and score the model before it trains."""
        if isinstance(self.model.observation_space, Box) and isinstance(self._env.observation_space, Dict):
            self._env = FlattenObservation(self._env)  # The model trains on make_sb3_vec(..., flatten=True).
        if self.steps and self.model.num_timesteps < self.steps[-1]:
            warn("ScoreCallback starts a new curve, because the count of steps has started again")
            self.steps = []
            self.scores = []
        self._interval = self._every or (self.locals["total_timesteps"] - self.model.num_timesteps) / 10
        self._next_score_at = self.model.num_timesteps + self._interval
        if self.steps[-1:] != [self.model.num_timesteps]:
            self._record_score()

    def _on_rollout_start(self) -> None:
        """Score the model if a score is due."""
        # The model has just been updated on the last rollout, so the score belongs to this count of steps.
        if self.model.num_timesteps >= self._next_score_at:
            self._record_score()
            while self._next_score_at <= self.model.num_timesteps:
                self._next_score_at += self._interval

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        """Score the final model, unless that has just been done."""
        if self.steps[-1] != self.model.num_timesteps:
            self._record_score()


def _validation_env(env: Env) -> Env:
    """Return a copy of ``env`` that plays validation episodes."""
    training = setup_of(env).source.training_part()
    if training is None:
        warn(
            "this log has no training part, so ScoreCallback plays what evaluate scores; load it with split="
        )
        return copy_for_scoring(env)
    if training.replays_real_data:
        warn(
            "on a log, ScoreCallback plays a part that the model also trains on, so its scores are too high. "
            "evaluate scores the held-out part"
        )
    _, validation = training.fit_and_validation()
    return copy_for_scoring(env, validation)
