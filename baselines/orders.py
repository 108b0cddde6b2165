"""The quick baselines on every environment, in every order, and with the horizon hidden."""

from __future__ import annotations

from argparse import Namespace

import gymnasium as gym

import plp_gym
from plp_gym.baselines.catalog import POLICIES as REGISTRY
from plp_gym.envs.factory import EnvLike, as_env
from plp_gym.envs.registry import PROBLEMS, env_id
from plp_gym.evaluation.players import reason_it_cannot_play
from plp_gym.results.scores import Row
from plp_gym.results.tables import as_markdown, estimate
from plp_gym.sources.orders import ORDERS

EPISODES = 30
POLICIES = [name for name, record in REGISTRY.items() if record.is_rival and record.in_tables != "slow"]
MARKETS = {
    "DisplayAds": ("DisplayAds", {}),
    "DisplayAds, hard capacities": ("DisplayAds", {"free_disposal": False}),
}
MARKETS.update({name: (name, {}) for name in PROBLEMS})
SETTINGS = {
    **{order: {"order": order} for order in ("given", *ORDERS)},
    "hidden horizon": {"horizon": "unknown"},
}


def scores(env: EnvLike, episodes: int, jobs: int) -> dict[str, Row]:
    """Of those baselines that can play there."""
    able = [name for name in POLICIES if not reason_it_cannot_play(plp_gym.baselines.make(name), as_env(env))]
    return {row.name: row for row in plp_gym.evaluate(env, able, episodes, jobs=jobs).policies}


def write(arguments: Namespace) -> None:
    text = [
        "# The quick baselines in every order",
        f"Percent of the LP optimum ± 95%, over {EPISODES} episodes from seed 0. A dash marks a policy that needs "
        "the horizon. [Method and conclusions](../../docs/results.md).",
    ]
    for title, (problem, options) in MARKETS.items():
        columns = []
        for setting in SETTINGS.values():
            columns.append(scores(gym.make(env_id(problem), **options, **setting), EPISODES, arguments.jobs))
        knows = {name: row.information for name, row in columns[0].items()}
        rows = [[n, knows[n], *(estimate(c[n]) if n in c else "–" for c in columns)] for n in POLICIES]
        text += [f"## {title}", as_markdown([["policy", "knows", *SETTINGS], *rows])]

    rows = []
    for levels in (2, 3, 4):
        hard = scores(plp_gym.load("lower-bound", levels=levels), 60, arguments.jobs)
        rows.append([str(levels), *map(estimate, hard.values())])
    header = ["levels", *hard]
    text += ["## The lower-bound instance", "Over 60 episodes.", as_markdown([header, *rows])]
    (arguments.out / "orders.md").write_text("\n\n".join(text) + "\n", "utf-8")
