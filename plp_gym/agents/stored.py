"""Reading and writing an agent's file, which is an ``.npz`` of plain arrays with a versioned JSON header."""

from __future__ import annotations

import os
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name

import numpy as np

from plp_gym.agents.agent import Agent, header_of
from plp_gym.baselines.catalog import names
from plp_gym.baselines.policy import HOW_TO_EXPORT
from plp_gym.support.checks import PlpError
from plp_gym.support.files import PathLike, read_archive, write_archive
from plp_gym.support.types import Json

VERSION = 1
# The entry point of each architecture's class, by its name in a header.
NETWORKS = {
    "graph": "plp_gym.agents.graph:GraphAgent",
    "forecast graph": "plp_gym.agents.graph:ForecastGraphAgent",
    "graph policy": "plp_gym.agents.exported:ExportedAgent",
    "prices": "plp_gym.frozen.price_network:PriceNetwork",
    "options": "plp_gym.frozen.option_network:OptionNetwork",
    "signals": "plp_gym.frozen.signal_network:SignalNetwork",
    "online signals": "plp_gym.frozen.signal_network:OnlineNetwork",
    "wide signals": "plp_gym.frozen.wide_network:WideNetwork",
    "online wide signals": "plp_gym.frozen.wide_network:OnlineWideNetwork",
    "pair": "plp_gym.frozen.pair:Pair",
    "online pair": "plp_gym.frozen.pair:OnlinePair",
    "value": "plp_gym.agents.value_network:ValueNetwork",
}
# A header that names no network has the first one that its algorithm trained.
_DEFAULT_NETWORKS = {"es": "prices", "ppo": "options"}


def network_class(network: str) -> type[Agent]:
    """Return the class of the agents whose architecture has this name."""
    agent_class: type[Agent] = resolve_name(NETWORKS[network])
    return agent_class


def write(path: PathLike, agent: Agent, extras: Mapping[str, np.ndarray]) -> None:
    """Save an agent. ``extras`` holds the untrained weights as "initial", and whatever training needs to resume."""
    write_archive(path, "agent", VERSION, header_of(agent), {"weights": agent.weights, **extras})


def load(path: PathLike, *, untrained: bool = False, transfer: bool = False) -> Agent:
    """Load a saved agent, as a policy that is named after its file.

    Args:
        path: The ``.npz`` file that ``plp_gym.train``, ``plp-gym train`` or ``plp_gym.sb3.export`` wrote.
        untrained: Whether to load the weights from before training, to see how much was learned. The agent's name
            then ends in " (untrained)".
        transfer: Whether the agent may play another problem, or under other rules, than it was trained on.

    Returns:
        The agent. It can be used wherever a policy can.

    Raises:
        PlpError: If the file is not an agent's, or is damaged.
    """
    if path in names() and not os.path.exists(path):
        raise PlpError(f"{path} is a built-in policy, and not a file: use plp_gym.baselines.make({path!r})")
    agent, _ = read(path, "initial" if untrained else "weights")
    agent.name = Path(path).stem + (" (untrained)" if untrained else "")
    agent.transfer = transfer
    return agent


def read(path: PathLike, key: str = "weights") -> tuple[Agent, dict[str, np.ndarray]]:
    """Return the agent whose weights are stored under ``key``, and the file's other arrays."""
    _refuse_sb3_file(path)
    header, arrays = read_archive(path, "agent", VERSION)
    if key == "initial" and key not in arrays and header.get("algo") == "sb3":
        raise PlpError(f"{path}: an exported agent has no untrained weights")
    weights = arrays.pop(key, np.zeros(0))
    return assemble(path, header, weights), arrays


def _refuse_sb3_file(path: PathLike) -> None:
    """Raise an error if this is the path of a Stable-Baselines3 model, with or without the ending that SB3 adds."""
    found = path if os.path.isfile(path) else f"{os.fspath(path)}.zip"
    members = []
    with suppress(OSError, ValueError, zipfile.BadZipFile), zipfile.ZipFile(found) as archive:
        members = archive.namelist()
    if "policy.pth" in members:
        raise PlpError(
            f"{found} is a Stable-Baselines3 model, and not a plp-gym agent. Open it with MaskablePPO.load. "
            f"{HOW_TO_EXPORT}"
        )


def assemble(path: PathLike, header: Json, weights: np.ndarray, transfer: bool = False) -> Agent:
    """Check a header and its weights, and return their agent. ``path`` serves only to name the file in an error."""
    try:
        kind = network_class(header.get("network") or _DEFAULT_NETWORKS[header["algo"]])
        size = kind.size_for(header)
        if weights.shape != (size,) or not np.isfinite(weights).all():
            raise ValueError(f"expected {size} finite weights")
        if missing := {"problem", "free_disposal", "horizon"} - set(header["environment"]):
            raise KeyError(min(missing))
        record = {
            key: value for key, value in header.items() if key not in ("format", "version", "algo", "network")
        }
        return kind(weights, record, transfer)
    except (KeyError, TypeError, ValueError) as error:
        raise PlpError(f"{path}: the agent is damaged ({error!r})") from None
