"""Turning a trained ``GraphPolicy`` into an agent that needs no torch."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from torch import nn

from plp_gym.agents import stored
from plp_gym.agents.agent import ANY, Agent
from plp_gym.agents.exported import ExportedAgent, architecture_in
from plp_gym.sb3.policy import GraphPolicy
from plp_gym.signals.inputs import EPISODE_INPUTS
from plp_gym.support.checks import PlpError
from plp_gym.support.files import PathLike, writable

_ACTIVATIONS = {nn.ReLU: "relu", nn.SiLU: "silu", nn.Tanh: "tanh"}
# A subclass that overrides one of these may act otherwise than its price network says.
_ACTING_METHODS = ("predict", "_predict", "_logits", "_tables")


def export(model: Any, path: PathLike) -> Agent:
    """Save a model's ``GraphPolicy`` as a compiled agent, which plays without torch.

    The agent takes the model's most likely action, as ``model.predict(..., deterministic=True)`` does. The two differ
    only where rounding decides between two actions. Like the model, it plays any problem and size. It can be scored,
    guarded and served live, but it posts no prices, and ``plp_gym.train`` cannot start from it.

    A table ranks the agent as ``forecast``, because it may have trained on the market that it is scored on. If it
    trained only on other markets, set ``model.information = "online"`` before exporting it.

    Args:
        model: A ``MaskablePPO`` whose policy is a ``GraphPolicy``, or that policy itself. Its ``net_arch`` may have
            any hidden layers, with ``SiLU``, ``ReLU`` or ``Tanh`` as their activation.
        path: The ``.npz`` file to write. ``plp_gym.agents.load`` opens it. Only an earlier export is overwritten.

    Returns:
        The agent, named after its file.

    Raises:
        PlpError: If the model has another policy, or a network that cannot be exported; or if ``path`` holds
            another kind of file.

    Example:
        >>> model = MaskablePPO.load("model.zip")  # doctest: +SKIP
        >>> agent = plp_gym.sb3.export(model, "agent.npz")  # doctest: +SKIP
        >>> live = plp_gym.Allocator(agent, {"Acme": 100, "Bolt": 50}, horizon=1000)  # doctest: +SKIP
    """
    linear_layers, activation = _layers_of(_graph_policy(model))
    *hidden_layers, output_layer = linear_layers
    record = {
        "environment": {"problem": ANY, "free_disposal": ANY, "horizon": ANY},
        # A network without hidden layers is all in its direct weights, beside one hidden unit that does nothing.
        "hidden": [layer.out_features for layer in hidden_layers] or [1],
        "activation": activation,
        "knew_time": _always_knew_the_time(model),
        "trained_on_source": getattr(model, "information", None) != "online",
    }
    architecture = architecture_in(record)
    weights = np.zeros(architecture.size)
    parameters = architecture.split(weights)
    for layer, layer_weights, biases in zip(hidden_layers, parameters.layers, parameters.biases):
        layer_weights[:] = layer.weight.T.tolist()
        biases[:] = _biases(layer)
    last_weights = parameters.output if hidden_layers else parameters.direct
    last_weights[:] = output_layer.weight[0].tolist()
    parameters.bias[:] = _biases(output_layer)
    if not np.isfinite(weights).all():
        raise PlpError(
            "this model cannot be exported: some of its weights are not finite, so its training diverged"
        )
    stored.write(_free_path(path), ExportedAgent(weights, record), {})
    return stored.load(path)


def _free_path(path: PathLike) -> Path:
    """Return the path to write, or raise an error if it holds anything but an agent that was exported before."""
    target = writable(path)
    with suppress(PlpError):
        if not target.exists() or stored.load(target).algo == ExportedAgent.algo:
            return target
    raise PlpError(f"{target} exists, and is not an exported agent. Choose another path, or delete it")


def _always_knew_the_time(model: Any) -> bool:
    """Return whether all the last observations of the model's training had a horizon or a clock."""
    last = getattr(model, "_last_obs", None)
    return isinstance(last, dict) and bool(last["episode"][:, EPISODE_INPUTS.index("knows_time")].all())


def _biases(layer: nn.Linear) -> list[float]:
    return [0.0] if layer.bias is None else layer.bias.tolist()


def _graph_policy(model: Any) -> GraphPolicy:
    """Return the model's policy, or raise an error unless it acts as a ``GraphPolicy`` does."""
    if isinstance(model, str | os.PathLike):
        raise PlpError(
            "export takes a model, and not its file, because opening that file runs the code in it. If you trust "
            f"the file, give MaskablePPO.load({os.fspath(model)!r})"
        )
    policy = getattr(model, "policy", model)
    if not isinstance(policy, GraphPolicy):
        raise PlpError(
            f"only a model with plp_gym.sb3.GraphPolicy can be exported, and this one is a {type(policy).__name__}. "
            "Train one with that policy on observation='graph', or use plp_gym.train"
        )
    for method in _ACTING_METHODS:
        if getattr(type(policy), method) is not getattr(GraphPolicy, method):
            raise PlpError(
                f"{type(policy).__name__} cannot be exported: it overrides GraphPolicy.{method}, and the exported "
                "agent would act as a plain GraphPolicy does"
            )
    return policy


def _layers_of(policy: GraphPolicy) -> tuple[list[nn.Linear], str]:
    """Return the price network's linear layers and the name of its activation, or raise if it has another shape."""
    network = policy.price_net
    modules: list[Any] = list(network) if type(network) is nn.Sequential else []
    linear_layers = modules[::2]
    activations = {type(module) for module in modules[1::2]} or {nn.ReLU}
    is_plain = len(modules) % 2 == 1 and all(type(layer) is nn.Linear for layer in linear_layers)
    if not is_plain or len(activations) > 1 or not activations <= _ACTIVATIONS.keys():
        found = ", ".join(type(module).__name__ for module in modules or [network])
        raise PlpError(
            "this model cannot be exported: its price_net must be a Sequential of Linear layers, with the same one of "
            f"SiLU, ReLU and Tanh between them, but it has {found}"
        )
    return linear_layers, _ACTIVATIONS[activations.pop()]
