"""The registry of built-in policies, and ``run``, which plays a policy on an instance."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import Any

from plp_gym.baselines.play import play
from plp_gym.baselines.policy import Policy, export_advice
from plp_gym.engine.episode import Episode
from plp_gym.engine.replay import Replay
from plp_gym.engine.view import View
from plp_gym.model.instance import Instance, require_instance
from plp_gym.support.checks import PlpError, call, choice
from plp_gym.support.files import PathLike
from plp_gym.support.types import Keywords

# Entry points, as in Gymnasium's registry: the shipped agents live in a layer above this one.
POLICIES = {
    "random": "plp_gym.baselines.simple:Random",
    "greedy": "plp_gym.baselines.simple:Greedy",
    "pd_avg": "plp_gym.baselines.primal_dual:PdAvg",
    "pd_exp": "plp_gym.baselines.pd_exp:PdExp",
    "training_primal_dual": "plp_gym.baselines.primal_dual:TrainingPrimalDual",
    "dual_base": "plp_gym.baselines.primal_dual:DualBase",
    "hybrid": "plp_gym.baselines.primal_dual:Hybrid",
    "mirror_descent": "plp_gym.baselines.mirror_descent:MirrorDescent",
    "resolving": "plp_gym.baselines.resolving:Resolving",
    "forecast_prices": "plp_gym.baselines.simple:ForecastPrices",
    "forecast_mirror_descent": "plp_gym.baselines.mirror_descent:ForecastMirrorDescent",
    "learned": "plp_gym.agents.shipped:Learned",
    "forecast_resolving": "plp_gym.baselines.forecast_resolving:ForecastResolving",
    "lagrangian": "plp_gym.baselines.lagrangian:Lagrangian",
    "fair_prices": "plp_gym.baselines.fair_prices:FairPrices",
    "learned_online": "plp_gym.agents.shipped:LearnedOnline",
    "booking_curve": "plp_gym.baselines.booking_curve:BookingCurve",
    "guarded": "plp_gym.baselines.guarded:Guarded",
    "optimal_online": "plp_gym.baselines.optimal_online:OptimalOnline",
}
# The entry point of the function that makes a policy from a name or a saved agent's path. It is in that layer too.
POLICY_FROM = "plp_gym.agents.stored:policy_from"
# These take seconds for each episode or source, so tables have them only when they are named.
SLOW = ("forecast_resolving", "lagrangian")
# These are made for markets with a calendar. On other markets, tables have them only when they are named.
FOR_CALENDARS = ("booking_curve",)
# These suit only a few markets, so they play only when they are named.
ONLY_WHEN_NAMED = ("guarded", "optimal_online")
# The policies that a trained agent has to beat: those that aim at value alone and are not learned.
BASELINES = tuple(
    name for name in POLICIES if name not in ("learned", "learned_online", "fair_prices", *ONLY_WHEN_NAMED)
)


def names() -> list[str]:
    """List the names of the built-in policies.

    Returns:
        Every name that ``make`` accepts.
    """
    return list(POLICIES)


def make(name: str, **options: Any) -> Policy:
    """Create a built-in policy from its name.

    Args:
        name: One of ``names()``, such as "greedy" or "hybrid".
        **options: The policy's arguments. The docstring of its class describes them, and the command
            ``plp-gym list`` shows their defaults.

    Returns:
        A new policy. Its ``name``, which labels it in tables, includes the options, apart from any instance.

    Raises:
        PlpError: If the name or an option is unknown, or an option's value is out of range.

    Example:
        >>> import plp_gym
        >>> plp_gym.baselines.make("hybrid", epsilon=0.05).name
        'hybrid(epsilon=0.05)'
    """
    policy_class = resolve_name(POLICIES[choice("policy", name, POLICIES)])
    policy: Policy = call(policy_class, name, options)
    settings = ", ".join(
        f"{key}={value.name if isinstance(value, Policy) else value}"
        for key, value in options.items()
        if not isinstance(value, Instance)
    )
    policy.name = f"{name}({settings})" if settings else name
    vars(policy)["_recipe"] = name, options
    return policy


def recipe_of(policy: Policy) -> tuple[str, Keywords]:
    """Return the name and the options with which ``make`` created a policy."""
    name, options = vars(policy)["_recipe"]
    return name, dict(options)


def run(policy: str | PathLike | Policy, instance: Instance, seed: int | None = 0) -> Episode:
    """Play one policy on a whole instance.

    The decisions are those that stepping the policy through an environment would give. A built-in policy plays in
    compiled code, which is much faster.

    Args:
        policy: The name of a built-in policy, the path of a saved agent, or a ``Policy``. It is reset first.
        instance: The capacities and the arrivals to play.
        seed: The seed of the policy's own randomness.

    Returns:
        The finished episode, with its total ``value`` and each arrival's entry in ``actions`` and ``rewards``.

    Raises:
        PlpError: If ``policy`` is neither a known name nor a ``Policy``, or needs a horizon or a forecast that the
            instance does not provide.

    Example:
        >>> import plp_gym
        >>> instance = plp_gym.Instance.from_matrix([[5, 4], [6, 0]], capacities=[1, 1])
        >>> episode = plp_gym.run("greedy", instance)
        >>> episode.rewards.tolist()  # The second impression displaces the first.
        [5.0, 1.0]
        >>> episode.value
        6.0
    """
    require_instance(instance, "run")
    policy = resolve_name(POLICY_FROM)(policy)
    if not isinstance(policy, Policy):
        raise PlpError(
            f"run takes a policy's name, a saved agent or a Policy object, not {policy!r}; "
            f"give models and functions of the observation to evaluate{export_advice(policy)}"
        )
    replay = Replay(instance, policy.needs_history)
    policy.reset(View(replay.game), seed)
    play(policy, replay, instance.arrivals)
    return replay.episode(done=True)
