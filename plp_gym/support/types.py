"""Names for the kinds of things that cross the package's borders."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import gymnasium as gym

Json: TypeAlias = dict[str, Any]  # a header, record or summary, as JSON holds it
Keywords: TypeAlias = dict[str, Any]  # keyword arguments, or an object's attributes
Info: TypeAlias = dict[str, Any]  # Gymnasium's

# Wrappers can give these any shape, so nothing more is known of them.
Observed: TypeAlias = Any
Action: TypeAlias = Any
Env: TypeAlias = gym.Env[Observed, Action]
Space: TypeAlias = gym.Space[Any]

Frame: TypeAlias = Any  # a table of pandas, polars or Arrow; the first two are not dependencies
Indices: TypeAlias = Any  # Stable-Baselines3's choice of environments: None, one, or several


class Model(Protocol):
    """Anything that predicts as Stable-Baselines3's models do."""

    def predict(
        self, observation: Observed, *, deterministic: bool, **extras: object
    ) -> tuple[Action, object]: ...


Function: TypeAlias = Callable[[Observed], Action]
