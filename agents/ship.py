"""Train a shipped agent from scratch, and write it into the package.

    python agents/ship.py learned|learned_online [--seed N] [--out FILE]

The trainer is that of plp_gym.train, and the markets are the family of markets.py. Unlike plp_gym.train, this keeps
the last weights and not the checkpoint that validates best. Late in a long run, checkpoints differ by less than the
validation's noise.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import markets

from plp_gym.agents import shipped, stored
from plp_gym.agents.agent import ANY
from plp_gym.support.cores import job_count
from plp_gym.training.graph import begin
from plp_gym.training.trainer import RunSetup
from plp_gym.training.validation import Validation

TRAINING_MARKETS = range(100_000, 200_000)
VALIDATION_MARKETS = range(30_000, 30_200)
ROUNDS = 200
VALIDATIONS = 10


def train(name: str, seed: int, rounds: int, validation_markets: int, jobs: int, out: Path) -> None:
    """Train the agent with this name, and write it to ``out``."""
    began = time.perf_counter()
    informed = name == "learned"
    environment = {"problem": ANY, "free_disposal": ANY, "horizon": "known" if informed else ANY}
    record = {"environment": environment | {"made_with": "agents/ship.py"}, "seed": seed, "start": None}
    source = markets.family(TRAINING_MARKETS, informed)
    untrained, trainer = begin(
        RunSetup(source, record, agent=None, forecast=informed, threads=job_count(jobs))
    )
    validation = Validation([markets.family(VALIDATION_MARKETS, informed)], [validation_markets])
    baselines = validation.baseline_ratios(["greedy", "mirror_descent"], untrained.information)
    record["environment"]["validation_optimum"] = validation.fingerprint
    record.update(trained_on_source=False, validation_episodes=len(validation), baselines=baselines)
    record.update(curve=[validation.ratio(untrained)], steps=[0])

    agent = untrained
    for done in range(rounds):
        trainer.advance(done)
        if (rounds - done - 1) % max(rounds // VALIDATIONS, 1) == 0:
            agent = type(untrained)(trainer.weights(), record)
            record["curve"].append(validation.ratio(agent))
            record["steps"].append(int(trainer.state["steps"]))
            record["seconds"] = time.perf_counter() - began
            print(
                f"round {done + 1}: validation {record['curve'][-1]:.2%}, {record['seconds']:.0f} s",
                flush=True,
            )
    stored.write(out, agent, {"initial": untrained.weights})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("name", choices=["learned", "learned_online"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    parser.add_argument("--validation-markets", type=int, default=len(VALIDATION_MARKETS))
    parser.add_argument(
        "--jobs", type=int, default=-1, help="the number of threads, or -1 for one on each core"
    )
    parser.add_argument("--out", type=Path, help="the file to write, in place of the package's own")
    given = parser.parse_args()
    out = given.out or shipped.FOLDER / f"{given.name}.npz"
    train(given.name, given.seed, given.rounds, given.validation_markets, given.jobs, out)
