"""The shipped agents, ``learned`` and ``learned_online``.

Each is a graph agent, whose rule is in ``pricing.py``. The script ``agents/ship.py``, at the top of the repository,
trained them on a broad family of generated markets, and wrote their files to ``weights/``.
"""

from __future__ import annotations

from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, ClassVar

from plp_gym.agents.agent import Agent
from plp_gym.agents.graph import ForecastGraphAgent, GraphAgent
from plp_gym.agents.stored import load
from plp_gym.support.checks import flag, integer

FOLDER = Path(__file__).with_name("weights")
REVISION = 2


@cache
def _stored_agent(name: str, untrained: bool) -> Agent:
    return load(FOLDER / f"{name}.npz", untrained=untrained)


class _Shipped(GraphAgent):
    """A graph agent whose weights come with the package."""

    trained_by_user = False
    _file: ClassVar[str]
    _revision_1: ClassVar[str]  # The entry point of the class that ``revision=1`` gives in place of this one.

    def __new__(cls, untrained: bool = False, revision: int = REVISION) -> Any:
        if integer("revision", revision, 1, REVISION) == 1:
            return resolve_name(cls._revision_1)(untrained)
        return super().__new__(cls)

    def __init__(self, untrained: bool = False, revision: int = REVISION) -> None:
        agent = _stored_agent(self._file, flag("untrained", untrained))
        super().__init__(agent.weights, dict(agent.record), transfer=True)


class Learned(_Shipped, ForecastGraphAgent):
    """The shipped agent that has a forecast, and corrects it by the traffic that it sees.

    It needs the horizon or a clock. ``help("plp_gym.agents.pricing")`` gives its rule.

    Args:
        untrained: Whether to use the weights that its training started from.
        revision: 2 is the present agent. 1 is the agent that release 0.4 shipped, which has another network.
    """

    _file = "learned"
    _revision_1 = "plp_gym.frozen.shipped:Learned"


class LearnedOnline(_Shipped):
    """The shipped agent that knows nothing beforehand. It also plays where the horizon is hidden.

    ``help("plp_gym.agents.pricing")`` gives its rule.

    Args:
        untrained: Whether to use the weights that its training started from.
        revision: 2 is the present agent. 1 is the agent that release 0.4 shipped, which has another network.
    """

    _file = "learned_online"
    _revision_1 = "plp_gym.frozen.shipped:LearnedOnline"
