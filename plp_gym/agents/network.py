"""The agents' neural network: a multilayer perceptron with one output, in single precision.

With the inputs x, the hidden layers' weights W[k] and biases b[k], and the activation f::

    h[0] = x
    h[k] = f(h[k - 1] @ W[k] + b[k])
    y    = h[last] @ output + x @ direct + bias

The inputs come in two parts. The first describes one resource, and the second describes the episode. All the resources
of an arrival share the second part, so its share of the first layer is computed only once for each arrival.

The loops run along the rows of the weights, where the processor can use vector instructions without reordering any
sum. The result is therefore the same with any width of vector. ``tests/agents/test_graph_agent.py`` has the twin.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from plp_gym.support.jit import inner

ACTIVATIONS = ("relu", "silu", "tanh")
_RELU = ACTIVATIONS.index("relu")
_SILU = ACTIVATIONS.index("silu")


class Parameters(NamedTuple):
    """A network's parameters, in the notation of the module's docstring. Each is a view of one flat array."""

    # W[k] has a row for each of the layer's inputs, and a column for each of its units.
    layers: list[np.ndarray]
    biases: list[np.ndarray]
    output: np.ndarray
    direct: np.ndarray
    bias: np.ndarray  # This has one entry.


class Network(NamedTuple):
    """A network in the form that kernels read. The hidden layers are padded with zeros to one size."""

    layers: np.ndarray
    biases: np.ndarray
    widths: np.ndarray  # The number of units in each hidden layer.
    output: np.ndarray
    direct: np.ndarray
    bias: float
    resource_inputs: int  # How many of the inputs describe the resource.
    activation: int  # An index into ACTIVATIONS.


class Workspace(NamedTuple):
    """The arrays in which a network is evaluated."""

    inputs: np.ndarray  # The resource's inputs, followed by the episode's.
    # What the episode's inputs and the biases add to the first layer, and last to the output.
    episode_part: np.ndarray
    hidden: np.ndarray  # A row for the units of each hidden layer.


class Architecture(NamedTuple):
    """The shape of a network.

    Attributes:
        resource_inputs: The number of inputs that describe a resource.
        episode_inputs: The number of inputs that describe the episode.
        hidden: The number of units in each hidden layer. There is at least one layer.
        activation: One of ``ACTIVATIONS``.
    """

    resource_inputs: int
    episode_inputs: int
    hidden: tuple[int, ...]
    activation: str

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return self.resource_inputs + self.episode_inputs

    @property
    def size(self) -> int:
        """The number of parameters."""
        rows = (self.inputs, *self.hidden)
        in_layers = sum((count + 1) * width for count, width in zip(rows, self.hidden))
        return in_layers + self.hidden[-1] + self.inputs + 1

    def split(self, weights: np.ndarray) -> Parameters:
        """Return views of the parts of a flat array of ``size`` weights. Their order is part of the file format."""
        layers = []
        biases = []
        for rows, width in zip((self.inputs, *self.hidden), self.hidden):
            layers.append(weights[: rows * width].reshape(rows, width))
            biases.append(weights[rows * width : (rows + 1) * width])
            weights = weights[(rows + 1) * width :]
        last = self.hidden[-1]
        return Parameters(layers, biases, output=weights[:last], direct=weights[last:-1], bias=weights[-1:])

    def network(self, weights: np.ndarray) -> Network:
        """Return the network that has these flat weights."""
        parameters = self.split(weights.astype(np.float32))
        depth = len(self.hidden)
        layers = np.zeros((depth, max(self.inputs, *self.hidden), max(self.hidden)), np.float32)
        biases = np.zeros((depth, max(self.hidden)), np.float32)
        for k, layer in enumerate(parameters.layers):
            rows, width = layer.shape
            layers[k, :rows, :width] = layer
            biases[k, :width] = parameters.biases[k]
        return Network(
            layers=layers,
            biases=biases,
            widths=np.array(self.hidden),
            output=parameters.output,
            direct=parameters.direct,
            bias=float(parameters.bias[0]),
            resource_inputs=self.resource_inputs,
            activation=ACTIVATIONS.index(self.activation),
        )

    def workspace(self) -> Workspace:
        """Create the arrays in which to evaluate a network of this shape."""
        return Workspace(
            inputs=np.zeros(self.inputs, np.float32),
            episode_part=np.zeros(self.hidden[0] + 1, np.float32),
            hidden=np.zeros((len(self.hidden), max(self.hidden)), np.float32),
        )


@inner
def add_product(x: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Add ``x @ weights`` to ``out``. Any further rows and columns of ``weights`` are ignored."""
    # Taking eight rows in each pass saves most of the loading and storing of ``out``, and nearly halves the time.
    for block in range(len(x) // 8):
        k = 8 * block
        x0, x1, x2, x3 = x[k], x[k + 1], x[k + 2], x[k + 3]
        x4, x5, x6, x7 = x[k + 4], x[k + 5], x[k + 6], x[k + 7]
        for c in range(len(out)):
            first = x0 * weights[k, c] + x1 * weights[k + 1, c]
            second = x2 * weights[k + 2, c] + x3 * weights[k + 3, c]
            third = x4 * weights[k + 4, c] + x5 * weights[k + 5, c]
            fourth = x6 * weights[k + 6, c] + x7 * weights[k + 7, c]
            out[c] += (first + second) + (third + fourth)
    for k in range(len(x) // 8 * 8, len(x)):
        x0 = x[k]
        for c in range(len(out)):
            out[c] += x0 * weights[k, c]


@inner
def _dot(x: np.ndarray, weights: np.ndarray) -> float:
    """Return ``x @ weights``. The even and the odd terms are added separately, so that two additions can overlap."""
    even = odd = np.float32(0)
    for pair in range(len(x) // 2):
        even += x[2 * pair] * weights[2 * pair]
        odd += x[2 * pair + 1] * weights[2 * pair + 1]
    if len(x) % 2:
        even += x[-1] * weights[len(x) - 1]
    return float(even + odd)


@inner
def _activate(units: np.ndarray, activation: int) -> None:
    if activation == _RELU:
        for k in range(len(units)):
            units[k] = max(units[k], np.float32(0))
    elif activation == _SILU:
        for k in range(len(units)):
            units[k] /= np.float32(1) + np.exp(-units[k])
    else:
        for k in range(len(units)):
            units[k] = np.tanh(units[k])


@inner
def read_episode_inputs(network: Network, space: Workspace) -> None:
    """Compute ``space.episode_part`` from the episode's part of ``space.inputs``."""
    first = network.resource_inputs
    inputs = space.inputs[first:]
    units = space.episode_part[:-1]
    for k in range(len(units)):
        units[k] = network.biases[0, k]
    add_product(inputs, network.layers[0][first:], units)
    space.episode_part[-1] = network.bias + _dot(inputs, network.direct[first:])


@inner
def output_of(network: Network, space: Workspace) -> float:
    """Return the network's output for ``space.inputs``. ``read_episode_inputs`` must have seen the episode's part."""
    inputs = space.inputs[: network.resource_inputs]
    previous = inputs
    for layer, width in enumerate(network.widths):
        units = space.hidden[layer][:width]
        start = network.biases[layer] if layer else space.episode_part
        for k in range(width):
            units[k] = start[k]
        add_product(previous, network.layers[layer], units)
        _activate(units, network.activation)
        previous = units
    return space.episode_part[-1] + _dot(inputs, network.direct) + _dot(previous, network.output)
