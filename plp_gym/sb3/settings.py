"""Settings with which MaskablePPO learns from the graph observation and the regret reward."""

from __future__ import annotations

from stable_baselines3.common.utils import LinearSchedule

from plp_gym.envs.factory import EnvLike, setup_of
from plp_gym.support.checks import warn
from plp_gym.support.types import Keywords


def ppo_settings(env: EnvLike) -> Keywords:
    """Return keyword arguments for ``MaskablePPO`` that suit ``GraphPolicy`` on this environment.

    They were chosen for 64 environments and about a million steps. The learning rate falls from 0.001 to 0.0001, and
    rises again if ``learn`` is called again. They set no ``seed``. To change one, merge dicts:
    ``ppo_settings(env) | {"n_epochs": 4}``.

    Args:
        env: one environment like those to train on. Its reward decides the discount. ``reward="regret"`` charges
            each sale at once, so ``gamma=0.99`` is enough. Any other reward gets ``gamma=1`` and ``gae_lambda=1``,
            and a warning that the settings were not made for it.

    Returns:
        A new dict with ``learning_rate``, ``n_steps``, ``batch_size``, ``n_epochs``, ``gamma``, ``gae_lambda``
        and ``target_kl``.
    """
    settings: Keywords = {
        "learning_rate": LinearSchedule(start=1e-3, end=1e-4, end_fraction=1.0),
        "n_steps": 250,
        "batch_size": 1000,
        "n_epochs": 2,
        "gamma": 0.99,
        "gae_lambda": 0.95,
        # One large update can price every option out, and a policy that always declines learns nothing more.
        "target_kl": 0.02,
    }
    if not setup_of(env).regret:
        warn(
            "ppo_settings were chosen for reward='regret'. With another reward, the agent may learn much less"
        )
        settings.update(gamma=1.0, gae_lambda=1.0)
    return settings
