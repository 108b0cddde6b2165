"""Train one of the four shipped networks, and write it into the package.

    python agents/ship.py learned|learned_online [--timed] [--start FOLDER]

Each shipped agent has one network for markets with a clock or a calendar, and one for all others. A network is trained
on the family of markets.py, in three stages:

1. hindsight.py fits it to the dual prices of each episode's LP. With --start, an existing network takes the place of
   this stage.
2. search.py looks for markets on which the network does badly.
3. repair.py lowers or raises its prices, or takes it back to its untrained ones, wherever that does better. It gives
   the markets from the search extra weight, and so does the choice of the checkpoint.

README.md has the commands that made the shipped networks.
"""

from __future__ import annotations

import argparse
import itertools
import time
from pathlib import Path

import hindsight
import numpy as np
from repair import Repair
from search import Pool

from plp_gym.agents import shipped, stored
from plp_gym.agents.pair import OnlinePair, Pair
from plp_gym.support.seeds import Stream

TRAINING_MARKETS = range(20_000, 21_000)
VALIDATION_MARKETS = range(30_000, 30_300)
REGRESSION_PASSES = ((1000, 1500), (5000, 6000))  # The episodes and the gradient steps of each pass.
EXTREME_MARKETS = 400
GENERATIONS = 6
MARKETS_PER_GENERATION = 100
# The share of the repairs' examples that come from the searched markets. It is lower for the online network,
# which cannot tell early in an episode what kind of market it is in, and so loses more on the others.
HARD_SHARE = {"learned": 0.65, "learned_online": 0.38}
REPAIRS = 3
EPISODES_PER_REPAIR = 2500
STEPS_PER_REPAIR = 6000


def train(name: str, timed: bool, seed: int, scale: float, start: Path | None, folder: Path) -> None:
    """Train a network, and write the checkpoint that validates best to ``folder``."""
    began = time.process_time()
    kind = (Pair if name == "learned" else OnlinePair).kind
    informed = name == "learned"
    horizon = "known" if informed else "unknown"
    environment = {
        "problem": "any",
        "free_disposal": False,
        "horizon": horizon,
        "made_with": "agents/ship.py",
    }
    record = {"environment": environment, "seed": seed, "curve": [], "shortfalls": []}
    filename = f"{name}{'-timed' if timed else ''}.npz"
    initial = kind.initial(np.random.default_rng(Stream.SEARCH.seed(seed)))
    untrained = kind(initial, record, transfer=True)
    agent = kind(initial, record, transfer=True)

    def scaled(count: int) -> int:
        return max(round(scale * count), 1)

    # This comes first, so that a wrong folder is noticed at once.
    start_weights = None if start is None else stored.load(start / filename).weights
    training = Pool(TRAINING_MARKETS[: scaled(len(TRAINING_MARKETS))], timed, informed, ["greedy", untrained])
    validation = Pool(
        VALIDATION_MARKETS[: scaled(len(VALIDATION_MARKETS))], timed, informed, ["greedy", untrained]
    )
    if start_weights is None:
        episode_seeds = (Stream.TRAINING.seed(1 + seed, 2**40 * seed + k) for k in itertools.count())
        passes = [(scaled(episodes), scaled(steps)) for episodes, steps in REGRESSION_PASSES]
        *_, agent.weights = hindsight.fit(agent, lambda: training.episode(next(episode_seeds)), passes, seed)
    else:
        agent.weights = start_weights
    training.explore(scaled(EXTREME_MARKETS))
    training.search(agent, GENERATIONS, scaled(MARKETS_PER_GENERATION))
    validation.explore(scaled(MARKETS_PER_GENERATION))
    validation.search(agent, 1, scaled(MARKETS_PER_GENERATION))

    repair = Repair(kind(agent.weights, record, transfer=True), untrained, training, HARD_SHARE[name], seed)
    checkpoints = []
    for done in range(REPAIRS):
        agent.weights = repair.fit(agent, scaled(EPISODES_PER_REPAIR), scaled(STEPS_PER_REPAIR))
        scores, shortfalls = validation.scores(agent)
        checkpoints.append(agent.weights)
        record["curve"].append(float(scores.mean()))
        record["shortfalls"].append(float(shortfalls.mean()))
        seconds = time.process_time() - began
        print(
            f"repair {done + 1}: score {scores.mean():.2%}, shortfall {shortfalls.mean():.2%}, {seconds:.0f} s"
        )

    # In selection, a point that is lost to a rival counts twice: once in the score, and once as shortfall.
    agent.weights = checkpoints[np.argmax(np.subtract(record["curve"], record["shortfalls"]))]
    record["seconds"] = time.process_time() - began
    stored.write(folder / filename, agent, {"initial": initial})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("name", choices=["learned", "learned_online"])
    parser.add_argument("--timed", action="store_true", help="train the network for a clock or a calendar")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--scale", type=float, default=1.0, help="the share of the markets and episodes to use"
    )
    parser.add_argument(
        "--start", type=Path, help="a folder of networks to start from, in place of the regression"
    )
    parser.add_argument("--out", type=Path, default=shipped.FOLDER, help="the folder to write the network to")
    arguments = parser.parse_args()
    train(arguments.name, arguments.timed, arguments.seed, arguments.scale, arguments.start, arguments.out)
