"""Train an agent with Stable-Baselines3 on ``observation="graph"``. This module needs the ``train`` extra.

Example:
    >>> env = gym.make("plp_gym/Routing-v0", observation="graph", reward="regret")
    >>> envs = plp_gym.make_sb3_vec(env, 64)
    >>> model = MaskablePPO(plp_gym.sb3.GraphPolicy, envs, **plp_gym.sb3.ppo_settings(env))
    >>> scores = plp_gym.sb3.ScoreCallback(env, baselines=["hybrid", "mirror_descent"])
    >>> model.learn(1_000_000, callback=scores)
    >>> figure = plp_gym.plots.learning_curve(scores)
    >>> agent = plp_gym.sb3.export(model, "agent.npz")
"""

from plp_gym.envs.factory import require_train_extra

require_train_extra("plp_gym.sb3")

from plp_gym.sb3.callback import ScoreCallback  # noqa: E402
from plp_gym.sb3.exporting import export  # noqa: E402
from plp_gym.sb3.policy import GraphPolicy  # noqa: E402
from plp_gym.sb3.settings import ppo_settings  # noqa: E402

__all__ = ["GraphPolicy", "ScoreCallback", "export", "ppo_settings"]
