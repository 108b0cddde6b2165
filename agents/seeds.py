"""The shipped agents beside other training seeds and revision 1, on both suites. It rewrites agents/results/seeds.md.

    python agents/seeds.py [--jobs N]

The shipped agents have seed 0. Train the others first, with each name and the seeds 1 and 2:

    python agents/ship.py learned --seed 1 --out agents/runs/learned-1.npz
"""

from __future__ import annotations

import argparse
from pathlib import Path

import plp_gym
from plp_gym.results.tables import as_markdown
from plp_gym.suite.tasks import SUITES

HERE = Path(__file__).parent
NAMES = ("learned_online", "learned")
VERSIONS = ("seed 0", "seed 1", "seed 2", "revision 1")


def entrants(name: str) -> dict[str, str | Path]:
    policies = name, HERE / f"runs/{name}-1.npz", HERE / f"runs/{name}-2.npz", f"{name}(revision=1)"
    return {f"{name}, {version}": policy for version, policy in zip(VERSIONS, policies)}


def table(board: object, suite: str, name: str) -> str:
    """Return one agent's table for a suite, with a row for the whole suite and one for each task."""
    labels = [*entrants(name), "greedy"]
    overall = {row.name: row.mean_ratio for row in board.mean}
    cells = [["task", *VERSIONS, "greedy"], ["overall", *(f"{100 * overall[label]:.1f}" for label in labels)]]
    for task in SUITES[suite]:
        cells.append([task.name, *(f"{100 * board[task.name][label].mean_ratio:.1f}" for label in labels)])
    gap = board.paired(labels[0], labels[3])
    low, high = gap.ci
    summary = f"Seed 0 less revision 1 is {100 * gap.mean:+.2f} (95% interval {100 * low:+.2f} to {100 * high:+.2f})."
    return f"## {name} on suite {suite}\n\n{summary}\n\n{as_markdown(cells)}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--jobs", type=int, default=2)
    jobs = parser.parse_args().jobs
    policies = {"greedy": "greedy", **entrants(NAMES[0]), **entrants(NAMES[1])}
    boards = {suite: plp_gym.benchmark(policies, suite=suite, jobs=jobs) for suite in ("v2", "transfer")}
    sections = [
        "# The shipped agents, by training seed",
        "Percentages of the LP optimum. Seed 0 is the shipped agent. "
        "[Conclusions](../../docs/results.md#the-learned-agents).",
        *(table(board, suite, name) for name in NAMES for suite, board in boards.items()),
    ]
    (HERE / "results/seeds.md").write_text("\n\n".join(sections) + "\n", "utf-8")
