"""The tasks of suite v1. A test pins them: any change makes v2."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from plp_gym.envs.factory import as_env
from plp_gym.support.checks import PlpError, choice
from plp_gym.support.types import Env, Keywords

SUITE = "v1"
GROUPS = ("steady", "shifting", "scarce", "real")
TEST_MARKETS = range(1_000_000, 1_000_010)  # Nothing may be trained or tuned on these.
TRAINING_MARKETS = range(1000, 1100)
FIRST_SEED = 2**62  # of episodes that are drawn, and so far from any seed that training would use


@dataclass(frozen=True)
class Task:
    """``episodes`` are played in each test market; None plays each period of real data once."""

    name: str
    group: str
    problem: str
    episodes: int | None
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def data(self) -> str | None:
        """The public data set that it needs."""
        return self.options.get("source")

    def test_envs(self, **interface: Any) -> list[Env]:
        markets = [{}] if self.data else [{"market_seed": seed} for seed in TEST_MARKETS]
        return [as_env(self.problem, **self.options, **market, **interface) for market in markets]

    def training_env(self, **interface: Any) -> Env:
        part: Keywords = {"part": "train"} if self.data else {"market_seed": TRAINING_MARKETS}
        return as_env(self.problem, **self.options, **part, **interface)


_ADS = {"max_options": 16}
_HARD_ADS = {**_ADS, "free_disposal": False}
TASKS = (
    Task("ads", "steady", "DisplayAds", 4, _ADS),
    Task("ads-hard", "steady", "DisplayAds", 4, _HARD_ADS),
    Task("adwords", "steady", "AdWords", 4, _ADS),
    Task("routing", "steady", "Routing", 4),
    Task("auctions", "steady", "CombinatorialAuction", 4),
    Task("flights", "shifting", "DisplayAds", 4, {**_HARD_ADS, "flights": 0.8}),
    Task("drift", "shifting", "Routing", 4, {"order": "drift"}),
    Task("spike", "shifting", "CombinatorialAuction", 4, {"order": "spike"}),
    Task("surprise", "shifting", "DisplayAds", 4, {**_HARD_ADS, "surprise": 0.5}),
    Task("small-contracts", "scarce", "DisplayAds", 4, {**_HARD_ADS, "advertisers": 200}),
    Task("auctions-100", "scarce", "CombinatorialAuction", 20, {"arrivals": 100}),
    Task("routing-100", "scarce", "Routing", 20, {"arrivals": 100}),
    Task("resort", "real", "Packing", None, {"source": "hotels/resort"}),
    Task("city", "real", "Packing", None, {"source": "hotels/city"}),
    Task("ipinyou", "real", "Packing", None, {"source": "ipinyou/2997"}),
    Task(
        "pub6",
        "real",
        "DisplayAds",
        20,
        {"source": "publishers/pub6", "arrivals": 5000, "free_disposal": False},
    ),
    Task("airline", "real", "AirlineRevenue", 200, {"source": "airline/rm_200_8_1.6_8.0"}),
)


def select(names: str | Iterable[str] | None) -> list[Task]:
    """The tasks that these names of tasks and groups stand for, in the suite's order."""
    if names is None:
        return list(TASKS)
    given = [name.strip() for name in names.split(",")] if isinstance(names, str) else list(names)
    wanted = {choice("task or group", name, [*GROUPS, *(task.name for task in TASKS)]) for name in given}
    if not wanted:
        raise PlpError("there are no tasks to run")
    return [task for task in TASKS if wanted & {task.name, task.group}]
