"""plp_gym.train on one market at a time, from scratch. It rewrites agents/results/trainer.md.

    python agents/trainer.py [--jobs N]

The first table has the default settings, with three seeds. The second compares the trainer with algo="value", on
the markets that suit that algorithm best.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import gymnasium as gym
from joblib import Parallel, delayed

import plp_gym
from plp_gym.results.tables import as_markdown
from plp_gym.training import train as loop

HERE = Path(__file__).parent
MARKETS = {
    "ads-hard": ("DisplayAds", {"free_disposal": False}),
    "adwords": ("AdWords", {}),
    "routing": ("Routing", {}),
    "auctions": ("CombinatorialAuction", {}),
}
SMALL_MARKETS = {
    "auctions-100": ("CombinatorialAuction", {"arrivals": 100}),
    "routing-100": ("Routing", {"arrivals": 100}),
    "airline-200": ("AirlineRevenue", {"arrivals": 200}),
}
SEEDS = (0, 1, 2)
EPISODES = 100
SMALL_EPISODES = 1000
ROUNDS = 20  # This is the default of "value", whose rounds have 320,000 steps.


def percent(row: object) -> str:
    return f"{100 * row.mean_ratio:.1f}"


def gap(results: object, first: str, second: str) -> str:
    difference = results.paired(first, second)
    return f"{100 * difference.mean:+.1f} ± {100 * (difference.ci[1] - difference.mean):.1f}"


def default_row(task: str) -> list[str]:
    problem, arguments = MARKETS[task]
    env = gym.make(f"plp_gym/{problem}-v0", **arguments)
    agents = {f"seed {seed}": plp_gym.train(env, seed=seed, progress=False, jobs=1) for seed in SEEDS}
    rivals = {"untrained": plp_gym.train(env, rounds=0, progress=False), "mirror_descent": "mirror_descent"}
    results = plp_gym.evaluate(env, agents | rivals, EPISODES, progress=False)
    return [
        task,
        percent(results["untrained"]),
        ", ".join(percent(results[name]) for name in agents),
        percent(results["mirror_descent"]),
        ", ".join(gap(results, name, "mirror_descent") for name in agents),
    ]


def small_row(task: str) -> list[str]:
    problem, arguments = SMALL_MARKETS[task]
    env = gym.make(f"plp_gym/{problem}-v0", **arguments)
    # A run's own comparison with the baselines would take longer than the run, and changes no agent.
    loop.ALGORITHMS["value"] = loop.ALGORITHMS["value"]._replace(baselines=("greedy",))
    agents = {
        "graph": plp_gym.train(env, rounds=ROUNDS, forecast=True, progress=False, jobs=1),
        "value": plp_gym.train(env, "value", rounds=ROUNDS, progress=False),
    }
    results = plp_gym.evaluate(env, agents | {"lagrangian": "lagrangian"}, SMALL_EPISODES, progress=False)
    scores = [percent(results[name]) for name in ("graph", "value", "lagrangian")]
    return [task, *scores, gap(results, "graph", "value")]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--jobs", type=int, default=2)
    tasks = [*map(delayed(default_row), MARKETS), *map(delayed(small_row), SMALL_MARKETS)]
    rows = Parallel(parser.parse_args().jobs)(tasks)
    by_default = [["task", "untrained", "trained", "mirror_descent", "trained less mirror_descent"]]
    against_value = [["task", "graph", "value", "lagrangian", "graph less value"]]
    sections = [
        "# The trainer on one market",
        "Percentages of the LP optimum on each problem's default market, and paired differences ± 95%. "
        "[Conclusions](../../docs/results.md#agents-for-one-market).",
        "## A million steps, without a forecast",
        f"Each of three training seeds, over {EPISODES} episodes from seed 0.",
        as_markdown(by_default + rows[: len(MARKETS)]),
        "## Short episodes, with a forecast",
        f"One training seed and {ROUNDS} rounds for each algorithm, over {SMALL_EPISODES:,} episodes from seed 0.",
        as_markdown(against_value + rows[len(MARKETS) :]),
    ]
    (HERE / "results/trainer.md").write_text("\n\n".join(sections) + "\n", "utf-8")
