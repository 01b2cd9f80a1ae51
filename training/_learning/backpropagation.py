"""A torch perceptron's forward and backward pass in NumPy, on the same memory.

On networks this small, torch spends more time on building its graph and on calls than on arithmetic.
"""

import numpy as np
import torch

from bandit_gym._compute.blocks import Singles
from bandit_gym._compute.jit import inline, kernel

_SATURATED = np.float32(4.97)  # where the continued fraction below reaches 1
_ONE = np.float32(1.0)


class Perceptron:
    """Linear layers with tanh between them. It reads their weights in place, and writes into their `grad`."""

    def __init__(self, linears: list[torch.nn.Linear]) -> None:
        self._layers = [(each.weight.detach().numpy(), each.bias.detach().numpy()) for each in linears]
        self._gradients = [(gradient_of(each.weight), gradient_of(each.bias)) for each in linears]
        self._inputs: list[Singles] = []  # of each layer, in the last forward pass

    def forward(self, x: Singles) -> Singles:
        self._inputs = [x]
        for weights, biases in self._layers[:-1]:
            x = x @ weights.T
            _activate(x, biases)
            self._inputs.append(x)
        weights, biases = self._layers[-1]
        return x @ weights.T + biases

    def backward(self, slope: Singles) -> None:
        """Set the gradients, given the slope of the loss in each output of the last forward pass."""
        np.matmul(np.ones(len(slope), np.float32), slope, out=self._gradients[-1][1])
        for index in reversed(range(len(self._layers))):
            np.matmul(slope.T, self._inputs[index], out=self._gradients[index][0])
            if index:
                slope = np.dot(slope, self._layers[index][0])
                _through_tanh(slope, self._inputs[index], self._gradients[index - 1][1])


def gradient_of(parameter: torch.Tensor) -> Singles:
    """Return a view of the gradient that an optimiser reads."""
    if parameter.grad is None:
        parameter.grad = torch.zeros_like(parameter)
    return parameter.grad.numpy()


@kernel
def _activate(sums: Singles, biases: Singles) -> None:
    for row in range(len(sums)):
        for k in range(len(biases)):
            sums[row, k] = tanh(sums[row, k] + biases[k])


@inline
def tanh(x: np.float32) -> np.float32:
    """Lambert's continued fraction, good to 1e-4. Unlike the C library's, it runs in vector instructions."""
    x = min(max(x, -_SATURATED), _SATURATED)
    s = x * x
    above = ((s + np.float32(378)) * s + np.float32(17325)) * s + np.float32(135135)
    below = ((np.float32(28) * s + np.float32(3150)) * s + np.float32(62370)) * s + np.float32(135135)
    return x * above / below


@kernel
def _through_tanh(slopes: Singles, activations: Singles, totals: Singles) -> None:
    """Carry the slopes back through tanh, and add them up over the rows, which gives the gradient of the biases."""
    for k in range(len(totals)):
        totals[k] = 0.0
    for row in range(len(slopes)):
        for k in range(len(totals)):
            slopes[row, k] *= _ONE - activations[row, k] * activations[row, k]
            totals[k] += slopes[row, k]
