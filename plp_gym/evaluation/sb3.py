"""Scoring Stable-Baselines3 models under the VecEnv wrappers that they were trained with."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecCheckNan,
    VecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
    VecVideoRecorder,
)

from plp_gym.envs.sb3 import PackingVecEnv
from plp_gym.envs.single import PackingEnv
from plp_gym.envs.wrappers import active_wrappers
from plp_gym.evaluation.batches import Batch
from plp_gym.support.checks import PlpError
from plp_gym.support.types import Env, Indices, Observed

# VecEnv wrappers that change nothing that a model sees.
_PASSIVE_WRAPPERS = VecMonitor, VecCheckNan, VecVideoRecorder
# What a model needs only to learn. Some of it, such as a logger's open files, cannot go to a worker.
_FOR_LEARNING = "env", "_vec_normalize_env", "_logger", "rollout_buffer", "replay_buffer"
# Gymnasium wrappers that a model does not need once it has been trained.
_TRAINING_WRAPPERS = {"TransformReward", "NormalizeReward", "ClipReward", "TimeLimit"}


class WrapperStack:
    """A snapshot of a VecEnv's wrappers, without the environments inside them. It can be put around a ``Batch``.

    Attributes:
        wrappers: the class of each wrapper and a copy of its attributes, innermost first.
        observation_space: the observation space outside the wrappers, which the model sees.
        action_space: the action space outside the wrappers.
        inner_space: the observation space inside the wrappers.
        size: the number of environments if some wrapper may depend on it, and otherwise None.
    """

    def __init__(self, envs: VecEnv) -> None:
        self.wrappers: list[tuple[type, dict[str, Any]]] = []
        self.observation_space = envs.observation_space
        self.action_space = envs.action_space
        self.size: int | None = None
        while isinstance(envs, VecEnvWrapper):
            if type(envs) not in _PASSIVE_WRAPPERS:
                state = {
                    key: value for key, value in vars(envs).items() if key not in ("venv", "class_attributes")
                }
                # The memo turns any other reference to the wrapped VecEnv into None, so that it is not copied.
                self.wrappers.insert(0, (type(envs), copy.deepcopy(state, memo={id(envs.venv): None})))
                if type(envs) not in (VecNormalize, VecFrameStack):
                    self.size = envs.num_envs
            envs = envs.venv
        self.inner_space = envs.observation_space

    @property
    def normalises(self) -> bool:
        """Whether one of the wrappers is a ``VecNormalize``."""
        return any(issubclass(kind, VecNormalize) for kind, _ in self.wrappers)

    def around(self, batch: Batch) -> VecEnv:
        """Return ``batch`` inside copies of the wrappers. Normalisation is frozen, as it is for a deployed agent."""
        envs: VecEnv = _BatchVecEnv(batch)
        for kind, state in self.wrappers:
            if kind is VecFrameStack:
                frames = state["stacked_obs"]
                parts = getattr(frames, "sub_stacked_observations", None)
                order = (
                    {key: _channel_order(part) for key, part in parts.items()}
                    if parts
                    else _channel_order(frames)
                )
                envs = VecFrameStack(envs, frames.n_stack, order)
                continue
            wrapper: Any = object.__new__(kind)
            vars(wrapper).update(copy.deepcopy(state), venv=envs, num_envs=batch.size, class_attributes={})
            if isinstance(wrapper, VecNormalize):
                wrapper.training = False
                wrapper.returns = np.zeros(batch.size)
            envs = wrapper
        return envs


def _channel_order(frames: Any) -> str:
    return "first" if frames.channels_first else "last"


class _BatchVecEnv(VecEnv):
    """A ``Batch`` with the interface of a VecEnv.

    It never reports that an episode is done, so that no wrapper prepares for a next one. The attribute ``over`` says
    which episodes have ended.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self.over = np.zeros(batch.size, bool)
        super().__init__(batch.size, batch.observation_space, batch.action_space)

    def reset(self) -> Observed:
        return self._batch.reset()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, self.over = self._batch.step(self._actions)
        return observations, rewards, np.zeros(self.num_envs, bool), [{} for _ in rewards]

    def get_attr(self, attr_name: str, indices: Indices = None) -> list[Any]:
        if attr_name != "render_mode":
            raise AttributeError(f"the attribute {attr_name!r} is not available during evaluation")
        return [None] * self.num_envs

    def env_method(
        self, method_name: str, *args: object, indices: Indices = None, **kwargs: object
    ) -> list[Any]:
        if method_name != "action_masks":
            raise PlpError(
                f"a VecEnv wrapper calls the method {method_name!r}, which is not available during evaluation"
            )
        return list(self._batch.masks()[list(self._get_indices(indices))])

    def set_attr(self, attr_name: str, value: Any, indices: Indices = None) -> None:
        raise PlpError(
            f"a VecEnv wrapper sets the attribute {attr_name!r}, which is not possible during evaluation"
        )

    def env_is_wrapped(self, wrapper_class: Any, indices: Indices = None) -> list[bool]:
        return [False] * self.num_envs

    def close(self) -> None:
        pass


def masks_of(envs: VecEnv) -> np.ndarray:
    """Return a VecEnv's action masks, with a row for each environment."""
    return np.stack(envs.env_method("action_masks"))


def single_env(envs: VecEnv) -> Env:
    """Return one of the environments inside a VecEnv, with its Gymnasium wrappers."""
    inner = envs.unwrapped
    if isinstance(inner, PackingVecEnv):
        return inner.single()
    if isinstance(inner, DummyVecEnv) and isinstance(inner.envs[0].unwrapped, PackingEnv):
        return inner.envs[0]
    where = "in other processes; use a DummyVecEnv" if isinstance(inner, SubprocVecEnv) else "not plp-gym's"
    raise PlpError(f"this VecEnv's environments are {where}")


def stack_of(model: Any) -> WrapperStack | None:
    """Return the VecEnv wrappers that a model was trained under, or None if it no longer has its environment."""
    return WrapperStack(model.env) if isinstance(model, BaseAlgorithm) and model.env is not None else None


def _was_normalised(model: Any) -> bool:
    """Return whether a model seems to have been trained under ``VecNormalize``.

    SB3 saves the last observation with a model. Under ``VecNormalize``, it also saves a raw one. That one is from an
    earlier step, and is there even if only the rewards were normalised, so a difference between the two says nothing.
    """
    raw = getattr(model, "_last_original_obs", None)
    seen = getattr(model, "_last_obs", None)
    if raw is None or seen is None:
        return False
    space = model.observation_space
    parts = (
        [(raw[key], seen[key], space[key]) for key in raw] if isinstance(raw, dict) else [(raw, seen, space)]
    )
    return any(_looks_normalised(*part) for part in parts)


def _looks_normalised(raw: np.ndarray, seen: np.ndarray, space: Any) -> bool:
    """Return whether ``seen`` is below its space's lower bound, or has lost all the flags of 1 that ``raw`` has."""
    lowest = getattr(space, "low", 0)
    # Where the space has negative numbers, normalised ones can stay within its bounds.
    has_lost_flags = (seen < 0).any() and (raw == 1).any() and not (seen == 1).any()
    return bool((seen < lowest).any() or has_lost_flags)


def model_warnings(model: Any, stack: WrapperStack | None, env: Env) -> list[str]:
    """Return a warning, to follow the model's name, for each sign that it will not be scored as it was trained."""
    found = []
    reads_raw = getattr(getattr(model, "policy", None), "refuses_normalised_observations", False)
    if not reads_raw and not (stack and stack.normalises) and _was_normalised(model):
        found.append(
            "was trained under VecNormalize, and is scored without its statistics. Give evaluate "
            "VecNormalize.load(path, envs) as the environment, or attach that to the model with model.set_env"
        )
    inner = getattr(getattr(model, "env", None), "unwrapped", None)
    if isinstance(inner, DummyVecEnv):
        lacking = set(active_wrappers(inner.envs[0])) - set(active_wrappers(env)) - _TRAINING_WRAPPERS
        if lacking:
            found.append(f"was trained under {', '.join(sorted(lacking))}, which this environment lacks")
    return found


def portable(model: Any) -> Any:
    """Return a copy of the model without what only learning needs, fit to send to a worker. Networks are shared."""
    if not isinstance(model, BaseAlgorithm):
        return model
    light = copy.copy(model)
    vars(light).update({name: None for name in _FOR_LEARNING if name in vars(model)})
    return light
