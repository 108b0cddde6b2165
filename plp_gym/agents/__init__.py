"""Learned agents. Their weights are plain arrays, and they run without torch.

``load`` opens an agent that ``plp_gym.train`` or ``plp_gym.sb3.export`` saved. The module docstring of
``plp_gym.agents.pricing`` says how the agents of ``train`` decide, and so how ``learned`` and ``learned_online`` do.
"""

from plp_gym.agents.stored import load

__all__ = ["load"]
