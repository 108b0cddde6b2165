"""The guard's value against its trust, for good and bad advice. It rewrites guard.md and guard.png in results/.

python baselines/guard.py
"""

from __future__ import annotations

from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

import plp_gym
from plp_gym.engine.view import View
from plp_gym.results.tables import as_markdown

OUT = Path(__file__).with_name("results")
SEEDS = range(1000, 1005)
TRUSTS = [1, 1.5, 2, 3, 5, 10]
TRUSTS_WITHOUT_SHADOW = [2, 10]
# For each label, the advice and the options of DisplayAds.
CASES = {
    "learned": ("learned", {}),
    "mirror_descent": ("mirror_descent", {}),
    "mirror_descent, adversarial order": ("mirror_descent", {"order": "adversarial"}),
    "random": ("random", {}),
}


class Told(plp_gym.Policy):
    """This advice gives whatever action it was last told."""

    action = 0

    def act(self, view: View) -> int:
        """Return the action."""
        return self.action


class WithoutShadow(plp_gym.Policy):
    """This variant of the guard shows its advice the real allocation, and not a shadow episode."""

    def __init__(self, advice: str, trust: float) -> None:
        self.advice = plp_gym.baselines.make(advice)
        self.told = Told()
        self.guard = plp_gym.baselines.make("guarded", advice=self.told, trust=trust)

    def reset(self, view: View, seed: int | None = 0) -> None:
        """Prepare the advice and the guard for a new episode."""
        self.advice.reset(view, seed)
        self.guard.reset(view, seed)

    def act(self, view: View) -> int:
        """Follow or overrule the advice, by the guard's rule."""
        self.told.action = self.advice.act(view)
        return self.guard.act(view)


def proven_share(capacity: float, trust: np.ndarray) -> np.ndarray:
    """Return the share of the optimum that the guard is sure of, if this is the smallest capacity."""
    q = (1 + 1 / capacity) ** trust
    return (1 - q**-capacity) / (capacity * (q - 1))


def scores(advice: str, instance: plp_gym.Instance, seed: int) -> np.ndarray:
    """Return the % of LP of the advice alone, then of its guard at each trust, then of ``WithoutShadow``."""
    policies = [
        advice,
        *(plp_gym.baselines.make("guarded", advice=advice, trust=trust) for trust in TRUSTS),
        *(WithoutShadow(advice, trust) for trust in TRUSTS_WITHOUT_SHADOW),
    ]
    values = [plp_gym.run(policy, instance, seed).value for policy in policies]
    return 100 * np.array(values) / plp_gym.solve_offline(instance).value


def main() -> None:
    """Play every case, and write the figure and the tables."""
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    axes = figure.subplots()
    shadow_rows = [["advice", "alone", *(f"trust {trust}" for trust in TRUSTS)]]
    real_rows = [["advice", "alone", *(f"trust {trust}" for trust in TRUSTS_WITHOUT_SHADOW)]]
    smallest = np.inf
    for label, (advice, options) in CASES.items():
        source = gym.make("plp_gym/DisplayAds-v0", **options).unwrapped.source
        instances = [source.sample(seed) for seed in SEEDS]
        smallest = min(smallest, *(instance.capacities.min() for instance in instances))
        means = np.mean([scores(advice, instance, seed) for seed, instance in zip(SEEDS, instances)], axis=0)
        alone, shadow, real = np.split(means, [1, 1 + len(TRUSTS)])
        (line,) = axes.plot(TRUSTS, shadow, marker="o", label=label)
        axes.axhline(alone[0], color=line.get_color(), linestyle=":", linewidth=1)
        real_rows.append([label, *(f"{score:.1f}" for score in (*alone, *real))])
        shadow_rows.append([label, *(f"{score:.1f}" for score in (*alone, *shadow))])

    trusts = np.geomspace(TRUSTS[0], TRUSTS[-1])
    axes.plot([], [], color="grey", linestyle=":", label="the same advice without a guard")
    axes.plot(
        trusts,
        100 * proven_share(smallest, trusts),
        "k-",
        label=f"proven here: smallest capacity {smallest:g}",
    )
    axes.plot(trusts, 100 * proven_share(1e6, trusts), "k--", label="proven if all capacities are large")
    axes.set(xscale="log", xlabel="trust", ylabel="% of the LP optimum", ylim=(0, 102))
    axes.set_title("The guard on DisplayAds, by its advice")
    axes.set_xticks(TRUSTS, map(str, TRUSTS))
    axes.minorticks_off()
    axes.grid(color="#e6e9ee")
    figure.legend(loc="outside right upper")
    figure.savefig(OUT / "guard.png", dpi=100)

    text = [
        "# The guard",
        f"`guarded` on the default DisplayAds market, whose smallest capacity is {smallest:g}: percent of the LP "
        f"optimum, averaged over {len(SEEDS)} episodes from seed {SEEDS[0]}. "
        "[The rule and its proof](../../docs/guard.md).",
        "![Value against trust](guard.png)",
        "## The advice plays a shadow episode of its own",
        "This is what `guarded` does.",
        as_markdown(shadow_rows),
        "## For comparison: the advice sees the guard's real allocation",
        as_markdown(real_rows),
    ]
    (OUT / "guard.md").write_text("\n\n".join(text) + "\n", "utf-8")


if __name__ == "__main__":
    main()
