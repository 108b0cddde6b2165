"""Playing episodes with any player: a ``Policy`` on the engine, and a model or function through its wrappers."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from plp_gym.baselines.play import run
from plp_gym.baselines.policy import Policy
from plp_gym.engine.episode import Episode
from plp_gym.envs.factory import setup_of
from plp_gym.evaluation.batches import Batch, CopiesBatch, batch_of
from plp_gym.evaluation.players import Actor, Player
from plp_gym.model.instance import Instance
from plp_gym.support.seeds import HashedSeed
from plp_gym.support.types import Env, Function, Keywords, Observed


def play_all(player: Player, env: Env, seeds: Sequence[int], instances: Sequence[Instance]) -> list[Episode]:
    """Play one episode for each seed. ``instances[k]`` must be the instance that ``seeds[k]`` draws.

    A ``Policy`` plays the instances directly. Models and functions play on copies of ``env``, reset with the seeds.
    """
    if isinstance(player.actor, Policy):
        # A policy gets a hash of the seed, so that it cannot draw its own episode in advance.
        policy_seeds = map(HashedSeed.of, map(setup_of(env).source.seed_for_policies, seeds))
        return [run(player.actor, instance, seed) for instance, seed in zip(instances, policy_seeds)]
    if not player.batched and player.stack is None:
        return [_play_one(player.actor, env, seed) for seed in seeds]
    # Some VecEnv wrappers work only with the number of environments that they were made for. A smaller batch is
    # padded with repeats of its last seed.
    required_size = None if player.stack is None else player.stack.size
    batch_size = (required_size or len(seeds)) if player.batched else 1
    episodes: list[Episode] = []
    for first in range(0, len(seeds), batch_size):
        batch_seeds = list(seeds[first : first + batch_size])
        padding = batch_seeds[-1:] * ((required_size or 0) - len(batch_seeds))
        batch = batch_of(env, batch_seeds + padding)
        episodes += _play_batch(player, batch, masked=not setup_of(env).posted)[: len(batch_seeds)]
    return episodes


def _decider(actor: Actor, masks: Callable[[], np.ndarray] | None, count: int) -> Function:
    """Reset the actor for ``count`` new episodes, and return it as a function from observations to actions.

    A model's ``predict`` is called deterministically. It gets the current ``masks()`` if it takes action masks, and
    a recurrent model gets its hidden state back at each step.
    """
    if callable(reset := getattr(actor, "reset", None)):
        reset()
    if not hasattr(actor, "predict"):
        return cast(Function, actor)
    parameters = inspect.signature(actor.predict).parameters
    hidden_state: Any = None
    is_first_step = True

    def predict(observation: Observed) -> Any:
        nonlocal hidden_state, is_first_step
        extras: Keywords = {} if hidden_state is None else {"state": hidden_state}
        if masks is not None and "action_masks" in parameters:
            extras["action_masks"] = masks()
        if "episode_start" in parameters:
            extras["episode_start"] = np.full(count, is_first_step)
        action, hidden_state = actor.predict(observation, deterministic=True, **extras)
        is_first_step = False
        return action

    return predict


def _play_one(actor: Actor, env: Env, seed: int) -> Episode:
    """Play one episode on a copy of ``env``, with an actor that takes one observation at a time."""
    batch = CopiesBatch(env, [seed])
    batch.start()
    masks = None if setup_of(env).posted else lambda: batch.masks()[0]
    decide = _decider(actor, masks, count=1)
    over = False
    while not over:
        _, over = batch.advance(0, decide(batch.observations[0]))
    return batch.episodes()[0]


def _play_batch(player: Player, batch: Batch, masked: bool) -> list[Episode]:
    """Play a batch to its end, through the player's VecEnv wrappers if it has any.

    ``masked`` says whether the environment has action masks. With posted prices it has none.
    """
    if player.stack is None:
        decide = _decider(player.actor, batch.masks if masked else None, batch.size)
        observations = batch.reset()
        over = np.zeros(batch.size, bool)
        while not over.all():
            observations, _, over = batch.step(decide(observations))
        return batch.episodes()

    from plp_gym.evaluation.sb3 import masks_of

    envs: Any = player.stack.around(batch)
    # A player that is not batched sees only the first episode. The others are padding, and repeat its actions.
    rows = slice(None) if player.batched else 0
    masks = (lambda: masks_of(envs)[rows]) if masked else None
    decide = _decider(player.actor, masks, count=batch.size if player.batched else 1)
    observations = envs.reset()
    while not envs.unwrapped.over.all():
        if player.batched:
            actions = decide(observations)
        else:
            first_observation = (
                {key: part[0] for key, part in observations.items()}
                if isinstance(observations, dict)
                else observations[0]
            )
            actions = np.array([decide(first_observation)] * batch.size)
        observations = envs.step(actions)[0]
    return batch.episodes()
