"""Behavioural cloning: record a teacher's actions, and train a Stable-Baselines3 model to copy them."""

from __future__ import annotations

import inspect
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from plp_gym.baselines.catalog import policy_from
from plp_gym.baselines.play import run
from plp_gym.baselines.policy import Policy
from plp_gym.envs.factory import EnvLike, as_env, setup_of
from plp_gym.envs.vector import ScoringEnvs
from plp_gym.envs.wrappers import active_wrappers
from plp_gym.model.instance import Instance
from plp_gym.model.ragged import owners
from plp_gym.offline.solve import solve_offline
from plp_gym.support.checks import PlpError, integer, number, warn
from plp_gym.support.seeds import Stream, user_seed

_BATCH_SIZE = 512
_FROZEN_COUNT = 1e12  # Running statistics that count as this many observations no longer move.


class Demonstrations(NamedTuple):
    """A teacher's play, with a row for each step, episode after episode.

    Attributes:
        observations: For each key of the environment's observation, what was observed before each action.
        actions: The action at each step. Every one is feasible.
        rewards: The environment's reward for each action.
        terminated: Whether each step is the last of its episode.
    """

    observations: dict[str, np.ndarray]
    actions: np.ndarray
    rewards: np.ndarray
    terminated: np.ndarray


def demonstrations(
    env: EnvLike, teacher: str | Policy = "LP", episodes: int = 100, seed: int = 0
) -> Demonstrations:
    """Record what a teacher does on training episodes, for ``imitate`` to learn from.

    The episodes come from seeds that no evaluation can draw, and from the training part of a log. A log without a
    training part is used as it is, with a warning.

    Args:
        env: An environment, its name, or a ``Source``. It determines the observations and the rewards. Its wrappers
            are ignored.
        teacher: A policy, a policy's name or a saved agent's path. It may also be "LP", the offline optimum rounded
            to whole options. The LP knows the future, so its actions cannot be predicted from the observations
            alone.
        episodes: The number of episodes to record.
        seed: The seed that chooses the episodes.

    Returns:
        A named tuple of ``observations`` (a dict of arrays), ``actions``, ``rewards`` and ``terminated``. Each
        array has a row for each step, episode after episode. Where the teacher's option does not fit, the action is
        0.

    Raises:
        PlpError: If the environment's actions are prices, or if it routes over all paths.
    """
    env = as_env(env)
    setup = setup_of(env)
    seed = user_seed(seed)
    if setup.posted or setup.source.market.bundles.network is not None:
        raise PlpError(
            "demonstrations are choices among listed options: they need control='options' and paths=k"
        )
    if ignored := active_wrappers(env):
        warn(f"demonstrations ignore the environment's wrappers: {', '.join(ignored)}")
    training_part = setup.source.training_part()
    if training_part is None:
        warn(
            "this log has no training part, so the demonstrations come from the scored episodes; load it with split="
        )
    episodes = integer("episodes", episodes, 1, 1e6)
    seeds = [Stream.TRAINING.seed(seed, 2**62 + k) for k in range(episodes)]
    envs = ScoringEnvs(len(seeds), setup.playing(training_part or setup.source))
    observation = envs.reset(seed=seeds)[0]
    lengths = np.array([instance.arrivals for instance in envs.instances])

    # Find the teacher's actions first, with a row for each step and a column for each episode.
    teacher_actions = np.zeros((lengths.max(), len(seeds)), np.int64)
    hindsight = isinstance(teacher, str) and teacher.upper() == "LP"
    policy: Any = None if hindsight else policy_from(teacher)
    for k, instance in enumerate(envs.instances):
        episode_actions = _rounded_optimum(instance) if hindsight else run(policy, instance, seeds[k]).actions
        teacher_actions[: lengths[k], k] = episode_actions

    # Then replay them in all episodes at once, to collect the observations and the rewards.
    steps = []
    for actions in teacher_actions:
        # An option that does not fit is declined. This changes ``teacher_actions`` in place.
        actions *= envs.action_masks()[np.arange(len(seeds)), actions]
        next_observation, rewards, _ = envs.advance(actions)
        steps.append((observation, rewards))
        observation = next_observation

    # Put the episodes one after another, without the steps that came after a shorter one had ended.
    times = np.arange(len(teacher_actions))
    played = times < lengths[:, None]
    observations = {
        key: np.stack([observed[key] for observed, _ in steps], axis=1)[played] for key in observation
    }
    rewards = np.stack([rewards for _, rewards in steps], axis=1)
    is_last = times == lengths[:, None] - 1
    return Demonstrations(
        observations=observations,
        actions=teacher_actions.T[played],
        rewards=rewards[played],
        terminated=is_last[played],
    )


def _rounded_optimum(instance: Instance) -> np.ndarray:
    """Return an action for each arrival: the option of which the LP optimum takes at least half, or else 0."""
    taken = np.flatnonzero(solve_offline(instance).allocation >= 0.5)
    arrival = owners(instance.option_start)[taken]
    actions = np.zeros(instance.arrivals, np.int64)
    actions[arrival] = taken - instance.option_start[arrival] + 1
    return actions


def _model_inputs(model: Any, shown: dict[str, np.ndarray]) -> Any:
    """Return the demonstrated observations as the model gets them: flattened and normalised, if its own are.

    If the model's ``VecNormalize`` is still training, it takes in these observations, and its statistics are then
    frozen. Otherwise later training would shift the inputs under what the model has learned.
    """
    observations: Any = shown
    if not isinstance(model.observation_space, spaces.Dict):
        observations = np.hstack(
            [shown[key].reshape(len(shown[key]), -1) for key in sorted(shown)], dtype=np.float32
        )
        if observations.shape[1:] != model.observation_space.shape:
            raise PlpError(
                "the model's observations do not match those of the demonstrations, even when these are flattened"
            )
    normaliser = model.get_vec_normalize_env()
    if normaliser is None or not normaliser.norm_obs:
        return observations
    if normaliser.training:
        by_key = normaliser.obs_rms if isinstance(normaliser.obs_rms, dict) else {None: normaliser.obs_rms}
        for key, statistics in by_key.items():
            statistics.update(observations if key is None else observations[key])
            statistics.count = max(statistics.count, _FROZEN_COUNT)
    return normaliser.normalize_obs(observations)


def imitate(model: Any, shown: Demonstrations, epochs: int = 5, learning_rate: float = 3e-3) -> Any:
    """Train a Stable-Baselines3 model to copy demonstrated actions, by maximising their likelihood.

    If the model has a ``VecNormalize`` that is still training, its statistics of the observations are fixed at
    those of the demonstrations.

    Args:
        model: An actor-critic model: PPO, MaskablePPO or A2C. It is changed in place.
        shown: What ``demonstrations`` returned, for an environment with the model's observations.
        epochs: The number of passes over the demonstrations.
        learning_rate: Adam's initial learning rate. It falls to 0 along a cosine curve.

    Returns:
        The same model.

    Raises:
        PlpError: If the model is recurrent or not an actor-critic model, or if its flat observations have another
            size than the demonstrations'.
    """
    import torch

    policy = getattr(model, "policy", None)
    epochs = integer("epochs", epochs)
    if not hasattr(policy, "evaluate_actions"):
        raise PlpError(
            f"imitate takes an actor-critic model of Stable-Baselines3, not a {type(model).__name__}"
        )
    if hasattr(policy, "lstm_actor"):
        raise PlpError(
            "imitate cannot teach a recurrent model: demonstrations are drawn step by step, out of order"
        )
    tensors = model.policy.obs_to_tensor(_model_inputs(model, shown.observations))[0]
    actions = torch.as_tensor(shown.actions, device=model.device)
    masked = "action_masks" in inspect.signature(model.policy.evaluate_actions).parameters
    optimiser = torch.optim.Adam(
        model.policy.parameters(), lr=number("learning_rate", learning_rate, strict=True)
    )
    batches = -(-len(actions) // _BATCH_SIZE)  # rounded up
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, T_max=epochs * batches)
    rng = np.random.default_rng(model.seed)
    for _ in range(epochs):
        for rows in np.array_split(rng.permutation(len(actions)), batches):
            masks = {"action_masks": shown.observations["action_mask"][rows] > 0} if masked else {}
            batch = (
                {key: tensor[rows] for key, tensor in tensors.items()}
                if isinstance(tensors, dict)
                else tensors[rows]
            )
            optimiser.zero_grad()
            log_likelihoods = model.policy.evaluate_actions(batch, actions[rows], **masks)[1]
            loss = -log_likelihoods.mean()
            loss.backward()
            optimiser.step()
            schedule.step()
    return model
