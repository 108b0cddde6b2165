"""Random draws for compiled code.

The draws are counter-based: each is a hash of a seed, ``key``, and of counters, so there is no state to carry.
They also run as plain Python, so they keep to the rules in ``uncompiled.py``.
"""

from __future__ import annotations

import math

import numpy as np

from plp_gym.support.jit import allocating, inner, kernel

_LAYERS = 256
# These are Marsaglia and Tsang's constants for a ziggurat of 256 layers.
_TAIL = 3.6541528853610088  # The point at which the tail begins.
_AREA = 0.00492867323399  # The area of each layer.


def _ziggurat() -> np.ndarray:
    """Return the widths of layers of equal area under ``exp(-x**2 / 2)``. The first, the base, includes the tail."""
    widths = [_AREA / np.exp(-0.5 * _TAIL**2), _TAIL]
    while len(widths) < _LAYERS:
        widths.append(np.sqrt(-2 * np.log(_AREA / widths[-1] + np.exp(-0.5 * widths[-1] ** 2))))
    return np.array([*widths, 0.0])


_WIDTH = _ziggurat()


@inner
def _bits(key: int, t: int, k: int) -> np.uint64:
    """Return 64 random bits, by hashing ``key`` and the counters ``t`` and ``k`` with the SplitMix64 mixer."""
    z = (
        np.uint64(key)
        + np.uint64(t) * np.uint64(0x9E3779B97F4A7C15)
        + np.uint64(k) * np.uint64(0xD1B54A32D192ED03)
    )
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def uniform(key: int, t: int, k: int) -> float:
    """Return a uniform draw in the open interval (0, 1) that depends only on ``key`` and the counters."""
    return (np.float64(_bits(key, t, k) >> np.uint64(12)) + 0.5) / 2.0**52


@inner
def _normal(key: int, t: int) -> float:
    """Return the ``t``-th standard normal draw for ``key``, by the ziggurat method."""
    k = 0
    while True:
        bits = _bits(key, t, k)
        layer = bits & np.uint64(_LAYERS - 1)
        outer_width = _WIDTH[layer]
        inner_width = _WIDTH[layer + np.uint64(1)]
        x = (np.int64(bits) >> 11) / 2.0**52 * outer_width
        if abs(x) < inner_width:  # This part of the layer lies wholly under the density.
            return x
        while layer == 0:  # Sample from the tail, by rejection.
            beyond = -math.log(uniform(key, t, k + 1)) / _TAIL
            if -2 * math.log(uniform(key, t, k + 2)) > beyond * beyond:
                return np.copysign(_TAIL + beyond, x)
            k += 2
        # The density crosses this end of the layer. Accept x if a uniform height falls under it.
        low = math.exp(-0.5 * (outer_width * outer_width))
        high = math.exp(-0.5 * (inner_width * inner_width))
        if low + uniform(key, t, k + 1) * (high - low) < math.exp(-0.5 * (x * x)):
            return x
        k += 2


@allocating
def normals(key: int, count: int) -> np.ndarray:
    """Return ``count`` standard normal draws for the seed ``key``, by the ziggurat method.

    This is several times as fast as NumPy's generator, which would be the largest cost of a reset. The draws also
    stay the same from one NumPy release to the next.
    """
    draws = np.empty(count)
    for t in range(count):
        draws[t] = _normal(key, t)
    return draws
