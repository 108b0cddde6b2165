"""Every policy on every environment, in every order, and with the horizon hidden."""

from __future__ import annotations

from argparse import Namespace

import gymnasium as gym

import plp_gym
from plp_gym.baselines.catalog import SLOW
from plp_gym.envs.registry import PROBLEMS, env_id
from plp_gym.evaluation.tables import as_markdown, estimate
from plp_gym.model.orders import ORDERS

EPISODES = 20
MARKETS = {
    "DisplayAds": ("DisplayAds", {}),
    "DisplayAds, hard capacities": ("DisplayAds", {"free_disposal": False}),
}
MARKETS.update({name: (name, {}) for name in PROBLEMS})
SETTINGS = {
    **{order: {"order": order} for order in ("given", *ORDERS)},
    "hidden horizon": {"horizon": "unknown"},
}


def write(arguments: Namespace) -> None:
    names = [name for name in plp_gym.baselines.names() if name not in (*SLOW, "fair_prices")]
    text = [
        "# Every policy in every order",
        f"Percent of the LP optimum ± 95%, over {EPISODES} episodes from seed 0. A dash marks a policy that needs "
        "the horizon. [Method and conclusions](../../docs/results.md).",
    ]
    for title, (problem, options) in MARKETS.items():
        columns = []
        for setting in SETTINGS.values():
            results = plp_gym.evaluate(
                gym.make(env_id(problem), **options, **setting), None, EPISODES, jobs=arguments.jobs
            )
            columns.append({row.name: row for row in results.policies})
        knows = {name: row.information for name, row in columns[0].items()}
        rows = [[n, knows[n], *(estimate(c[n]) if n in c else "–" for c in columns)] for n in names]
        text += [f"## {title}", as_markdown([["policy", "knows", *SETTINGS], *rows])]

    rows = []
    for levels in (2, 3, 4):
        hard = plp_gym.evaluate(plp_gym.load("lower-bound", levels=levels), None, 60, jobs=arguments.jobs)
        rows.append([str(levels), *map(estimate, hard.policies)])
    header = ["levels", *(row.name for row in hard.policies)]
    text += ["## The lower-bound instance", "Over 60 episodes.", as_markdown([header, *rows])]
    (arguments.out / "orders.md").write_text("\n\n".join(text) + "\n", "utf-8")
