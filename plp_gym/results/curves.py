"""The scores of an agent over the course of its training."""

from __future__ import annotations

from typing import Any, TypeAlias

from plp_gym.agents.agent import Agent


class LearningCurve:
    """An agent's scores during training, as ``plots.learning_curve`` draws them.

    ``sb3.ScoreCallback`` is a subclass that fills these in while a model learns.

    Attributes:
        steps: the number of training steps at each score.
        scores: the agent's score at each of those steps, in percent of the LP optimum.
        baselines: each baseline's score, by name.
        mean_optimum: the mean LP optimum of the episodes that were scored, if it is known. It is used to
            detect curves that were scored on different episodes.
    """

    mean_optimum: float | None = None

    def __init__(self, steps: list[int], scores: list[float], baselines: dict[str, float]) -> None:
        self.steps = steps
        self.scores = scores
        self.baselines = baselines


Trained: TypeAlias = Agent | LearningCurve


def curve_of(trained: Trained) -> Any:
    """Return the learning curve in an agent's record, if it has one by steps. Anything else is returned unchanged."""
    record = getattr(trained, "record", {})
    if "steps" not in record:
        return trained
    baselines = {name: 100 * ratio for name, ratio in record["baselines"].items()}
    curve = LearningCurve(record["steps"], [100 * ratio for ratio in record["curve"]], baselines)
    curve.mean_optimum = record["environment"]["validation_optimum"] / record["validation_episodes"]
    return curve
