"""Train a shipped agent on the markets of markets.py, and write the best checkpoint into the package.

    python agents/ship.py learned|learned_online [--rounds N]

A run is kept in agents/runs/, and resumes if it is stopped.
"""

from __future__ import annotations

import argparse
import itertools
import time
from pathlib import Path

import hindsight
import numpy as np
from markets import market

import plp_gym
from plp_gym.agents import shipped, stored
from plp_gym.agents.signal_network import OnlineNetwork, SignalNetwork
from plp_gym.support.seeds import Stream
from plp_gym.training.es import Evolution, Schedule

RUNS = Path(__file__).with_name("runs")
TRAINING, VALIDATION = range(20_000, 20_600), range(30_000, 30_150)  # numbers of markets
SCHEDULE = Schedule(pairs=200, noise=0.06, rate=0.008, halving=300)
PASSES, EPISODES, STEPS = 2, 2500, 5000  # of the regression
ROUNDS = 12


def train(name: str, rounds: int) -> None:
    kind = SignalNetwork if name == "learned" else OnlineNetwork
    informed = kind.information == "forecast"
    markets = [market(number, informed) for number in TRAINING]
    scales = [plp_gym.solve_offline(source.sample(Stream.TRAINING.seed())).value for source in markets]
    held = [market(number, informed) for number in VALIDATION]
    checks = [source.sample(Stream.VALIDATION.seed(index=k)) for source in held for k in range(2)]
    optima = np.array([plp_gym.solve_offline(instance).value for instance in checks])

    def episode(seed: int) -> tuple[plp_gym.Instance, float]:
        k = int(np.random.default_rng([seed, 1]).integers(len(markets)))
        return markets[k].sample(seed), scales[k]

    def validate(weights: np.ndarray) -> float:
        agent = kind(weights, record, transfer=True)
        return float(np.mean([plp_gym.run(agent, instance).value for instance in checks] / optima))

    path = RUNS / f"{name}.npz"
    environment = {"problem": "any", "free_disposal": False, "horizon": "known" if informed else "unknown"}
    record = {"environment": {**environment, "made_with": "agents/ship.py"}, "seed": 0, "seconds": 0.0}
    initial = best = kind.initial(np.random.default_rng(Stream.SEARCH.seed()))
    if not path.exists():
        seeds = (Stream.TRAINING.seed(1, k) for k in itertools.count())
        began, agent = time.perf_counter(), kind(initial, record, transfer=True)
        record["regression"] = [validate(initial)]
        for best in hindsight.fit(agent, lambda: episode(next(seeds))[0], PASSES, EPISODES, STEPS):
            record["regression"].append(validate(best))
            record["seconds"] = time.perf_counter() - began
            print(
                f"{name}, regression: {record['regression'][-1]:.2%} in {record['seconds']:.0f} s", flush=True
            )
    trainer = Evolution(kind(best, record, transfer=True), episode, SCHEDULE, 0)
    if path.exists():
        agent, arrays = stored.read(path)
        best, record = agent.weights, agent.record
        trainer.state = {key: arrays[f"resume.{key}"] for key in trainer.state}
    curve = record.setdefault("curve", [validate(best)])
    for done in range(len(curve) - 1, rounds):
        began = time.perf_counter()
        trainer.advance(done)
        if (ratio := validate(trainer.weights())) > max(curve):
            best = trainer.weights()
        curve.append(ratio)
        record["seconds"] += time.perf_counter() - began
        state = {f"resume.{key}": array for key, array in trainer.state.items()}
        stored.write(path, kind(best, record), {"initial": initial, **state})
        print(
            f"{name}, round {done + 1}: {ratio:.2%} from {curve[0]:.2%} in {record['seconds']:.0f} s",
            flush=True,
        )
    stored.write(shipped.FOLDER / f"{name}.npz", kind(best, record), {"initial": initial})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("name", choices=["learned", "learned_online"])
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    arguments = parser.parse_args()
    RUNS.mkdir(exist_ok=True)
    train(arguments.name, arguments.rounds)
