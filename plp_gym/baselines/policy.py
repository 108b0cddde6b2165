"""The base classes of all policies: ``Policy`` chooses actions, and ``PricePolicy`` posts prices."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from plp_gym.engine.view import View
from plp_gym.forecasts.forecast import NO_FORECAST, Forecast
from plp_gym.support.checks import PlpError
from plp_gym.support.seeds import policy_rng

HOW_TO_EXPORT = (
    "If the model has plp_gym.sb3.GraphPolicy, plp_gym.sb3.export(model, 'agent.npz') turns it into an agent that "
    "can be used wherever a policy can"
)


class Policy(ABC):
    """A policy decides on one arrival at a time, from a view of the present and the past.

    A subclass implements ``act``. If it keeps state during an episode, it sets that up in ``reset``.

    Attributes:
        information: What the policy knows beforehand: "online" for nothing, or "forecast" for other samples of
            the same source.
        needs_horizon: Whether it must be told the number of arrivals, or at least the share of time that has passed.
        needs_history: Whether it calls ``view.past()``. If not, an ``Allocator`` keeps no arrivals for it.
        rng: The policy's own random generator, which ``reset`` seeds.

    Example:
        >>> import plp_gym
        >>> class FirstFit(plp_gym.Policy):
        ...     def act(self, view):
        ...         feasible = [k for k in range(1, len(view.options) + 1) if view.mask[k]]
        ...         return feasible[0] if feasible else 0
        >>> instance = plp_gym.Instance.from_matrix([[1], [5], [3]], capacities=[2], free_disposal=False)
        >>> plp_gym.run(FirstFit(), instance).actions.tolist()
        [1, 1, 0]
    """

    information = "online"
    needs_horizon = False
    needs_history = True
    rng: np.random.Generator

    @property
    def name(self) -> str:
        """The name that labels the policy in tables and messages. It can be set, and defaults to the class's name."""
        return vars(self).get("_name", type(self).__name__)

    @name.setter
    def name(self, name: str) -> None:
        self._name = name

    def reset(self, view: View, seed: int | None = 0) -> None:
        """Prepare for a new episode.

        A subclass that overrides this method must call it first.

        Args:
            view: The view of the new episode.
            seed: The seed of ``rng``.

        Raises:
            PlpError: If the policy needs the horizon, and the episode shows neither that nor the clock.
        """
        if self.needs_horizon and view.horizon is None and view.progress is None:
            raise PlpError(f"{self.name} needs the horizon, and this episode hides it")
        self.rng = policy_rng(seed)

    @abstractmethod
    def act(self, view: View) -> int:
        """Choose the action for the current arrival.

        Args:
            view: The view of the episode, with an arrival waiting.

        Returns:
            0 to decline the arrival, or k to take its k-th option, counting from 1.
        """


class PricePolicy(Policy):
    """A price policy posts a price for each resource, and lets the prices choose the option.

    An option's gain is its value less the sum of price * amount over the resources that it uses. Each arrival takes
    its feasible option of largest gain, unless every gain is negative. A subclass implements ``prices``.

    Example:
        >>> import plp_gym
        >>> class Reserve(plp_gym.PricePolicy):
        ...     def prices(self, view):
        ...         return [2.0] * len(view.capacities)
        >>> instance = plp_gym.Instance.from_matrix([[1], [5], [3]], capacities=[2], free_disposal=False)
        >>> plp_gym.run(Reserve(), instance).actions.tolist()
        [0, 1, 1]
    """

    @abstractmethod
    def prices(self, view: View) -> ArrayLike:
        """Return the prices that are posted for the current arrival.

        Args:
            view: The view of the episode.

        Returns:
            The price of one unit of each resource, in the order of ``view.capacities``.
        """

    def act(self, view: View) -> int:
        """Choose the feasible option with the largest non-negative gain at the posted prices.

        Args:
            view: The view of the episode, with an arrival waiting.

        Returns:
            0 to decline the arrival, or k to take its k-th option, counting from 1.
        """
        return view.best_action(self.prices(view))


def export_advice(refused: object) -> str:
    """Return the sentence that ends the message which refuses a model, or no text if ``refused`` is no model."""
    return f". {HOW_TO_EXPORT}" if hasattr(refused, "predict") else ""


def required_forecast(policy: Policy, view: View) -> Forecast:
    """Return the view's forecast, or raise an error that names the policy if there is none."""
    if view.forecast is None:
        raise PlpError(f"{policy.name} {NO_FORECAST}")
    return view.forecast
