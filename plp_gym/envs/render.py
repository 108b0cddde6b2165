"""A game in progress as text or as a picture."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from plp_gym.engine.state import State, waiting
from plp_gym.envs.setup import Setup
from plp_gym.model.network import Network
from plp_gym.support.files import printable
from plp_gym.support.types import Keywords

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS = 30


def render(mode: str, setup: Setup, s: State) -> str | np.ndarray:
    t, market = int(s.clock.time), setup.source.market
    capacities = s.capacities[: market.resources]
    load = np.minimum(s.used / np.where(capacities > 0, capacities, np.inf), 1.0)
    horizon = f" of {s.clock.horizon:,}" if s.clock.horizon else ""
    title = f"{setup.problem}: {t:,}{horizon} arrivals served, value {s.rewards[:t].sum():,.9g}"
    shown = np.sort(np.argsort(-load, kind="stable")[:_ROWS])
    names = [printable(market.name(j))[:28] for j in shown]
    note = f"the {_ROWS} fullest of {len(load):,} resources" if len(load) > _ROWS else ""
    if mode == "rgb_array":
        return _picture(title, note, names, load, shown, setup.source.network)
    width = max(map(len, names))
    lines = [title] + [
        f"{name:<{width}} [{'#' * round(20 * load[j]):.<20}] {s.used[j]:,.6g} / {capacities[j]:,.6g}"
        for name, j in zip(names, shown)
    ]
    lines += [f"({note})"] if note else []
    for k, o in enumerate(range(*s.option_start[t : t + 2]) if waiting(s) else (), 1):
        row = range(*s.use_start[s.bundle[o] : s.bundle[o] + 2])
        uses = ", ".join(f"{s.amount[u]:.4g} of {printable(market.name(s.resource[u]))}" for u in row)
        lines.append(f"option {k}: value {s.values[o]:.4g} for {uses or 'nothing'}")
    return "\n".join(lines) + "\n"


def _picture(
    title: str, note: str, names: list[str], load: np.ndarray, shown: np.ndarray, network: Network | None
) -> np.ndarray:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5.6), dpi=100, layout="constrained")
    canvas: Any = FigureCanvasAgg(figure)
    axes = figure.subplots()
    axes.set_title(title, parse_math=False)
    if network is None:
        axes.barh(range(len(shown)), 100 * load[shown], color="#0072b2")
        axes.set_yticks(range(len(shown)), names, fontsize=8, parse_math=False)
        axes.set(
            xlim=(0, 100), ylim=(len(shown) - 0.4, -0.6), xlabel=f"capacity used (%){note and ', ' + note}"
        )
    else:
        _draw_network(axes, network, load)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _draw_network(axes: Axes, network: Network, load: np.ndarray) -> None:
    from matplotlib.collections import LineCollection

    angles = np.linspace(0, 2 * np.pi, len(network.nodes), endpoint=False)
    places = np.c_[np.cos(angles), np.sin(angles)] if network.positions is None else network.positions
    # Halfway between true positions and their ranks, one distant node no longer crowds the others together.
    ranks = np.stack([np.searchsorted(np.sort(axis), axis) for axis in places.T], axis=1) / len(places)
    places = places / np.maximum(np.ptp(places, axis=0), 1e-12) + ranks
    ends = np.stack([places[network.tail], places[network.head]], axis=1)
    if network.directed:  # Each direction keeps to its right.
        along = ends[:, 1] - ends[:, 0]
        across = np.c_[along[:, 1], -along[:, 0]] / np.maximum(np.hypot(*along.T), 1e-12)[:, None]
        ends += 0.006 * np.ptp(places, axis=0).max() * across[:, None]
    links = LineCollection(
        list(ends), array=100 * load, cmap="plasma_r", clim=(0, 100), linewidths=1 + 2 * load
    )
    axes.add_collection(links)
    axes.scatter(places[:, 0], places[:, 1], s=18, color="black", zorder=3)
    style: Keywords = {
        "fontsize": 7,
        "parse_math": False,
        "bbox": {"fc": "#ffffffd0", "lw": 0, "pad": 0.5},
    }
    for name, place in zip(network.nodes if len(places) <= 60 else (), places):
        axes.annotate(printable(name), place, (4, 4), textcoords="offset points", **style)
    axes.set_axis_off()
    axes.figure.colorbar(links, ax=axes, label="capacity used (%)", shrink=0.8)
