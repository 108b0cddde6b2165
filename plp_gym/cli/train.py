"""The ``plp-gym train`` command."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from plp_gym.cli.common import Seed, Settings, SourceFile, make_env, working


def command(
    envs: Annotated[
        list[str],
        typer.Argument(
            metavar="ENV...",
            help="The environment, such as Routing. With several, one agent trains on them all.",
            show_default=False,
        ),
    ],
    out: Annotated[Path, typer.Option(help="The agent's file. A run resumes from it.", show_default=False)],
    algo: Annotated[
        str | None,
        typer.Option(
            help="The algorithm. It is graph, unless --out or --start is an agent of value, es or ppo."
        ),
    ] = None,
    source: SourceFile = None,
    settings: Settings = None,
    rounds: Annotated[
        int | None,
        typer.Option(help="How long to train. A round of graph has 250,000 steps, and the default is 4."),
    ] = None,
    seed: Seed = 0,
    start: Annotated[
        str | None, typer.Option(help="Start from this agent: learned, learned_online or a saved one.")
    ] = None,
    forecast: Annotated[
        bool | None,
        typer.Option(help="Whether the agent uses a forecast. By default, a new graph agent uses none."),
    ] = None,
    jobs: Annotated[int, typer.Option(help="The number of threads, or -1 for one on each core.")] = -1,
) -> None:
    """Train an agent, and keep the checkpoint that does best on validation episodes."""
    from plp_gym.training.train import train

    with working(out):
        made = [make_env(env, source, settings) for env in envs]
        record = train(
            made,
            algo,
            out,
            rounds=rounds,
            seed=seed,
            progress=True,
            start=start,
            forecast=forecast,
            jobs=jobs,
        ).record
    curve = record["curve"]
    baseline = record["baseline"]
    initially = "at the start" if start else "untrained"
    print(f"Validation: {max(curve):.2%} of the optimum, from {curve[0]:.2%} {initially}.")
    ratios = record.get("baselines", {baseline["name"]: baseline["ratio"]})
    print(
        f"Baselines on the same episodes: {', '.join(f'{name} {ratio:.2%}' for name, ratio in ratios.items())}."
    )
    if max(curve) <= baseline["ratio"]:
        print(f"The agent has not beaten the best baseline. On this evidence, use {baseline['name']}.")
    elif max(curve) > curve[0]:
        print(
            "The agent leads on the validation episodes, but it was selected on them. "
            "Confirm the lead with 'plp-gym evaluate'."
        )
    print(f"Saved as {out}; give that to 'plp-gym evaluate' in --policies.")
