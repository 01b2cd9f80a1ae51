"""SOAP (Vyas et al., 2024): Adam, in the eigenbases of the rows and of the columns of each weight matrix's gradient."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch

from bandit_gym._compute.blocks import Singles
from bandit_gym._compute.jit import kernel

_MOMENTUM, _MEMORY = 0.9, 0.99  # Adam's two β
_SAMPLE_EVERY = 4  # steps between the gradients that enter the covariances
_REFRESH_EVERY = 48  # steps between eigendecompositions
_EPSILON = 1e-8


class Soap(torch.optim.Optimizer):
    """It works in NumPy, which is quicker than torch on small matrices, whatever the device."""

    def __init__(self, groups: Iterable[dict[str, Any]]) -> None:
        super().__init__(groups, {"lr": 1e-3})
        self._views: dict[torch.Tensor, dict[str, Singles]] = {}  # of the tensors in `state`

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        super().load_state_dict(state_dict)
        self._views.clear()

    def step(self, closure: Any = None) -> None:  # pyright: ignore[reportIncompatibleMethodOverride]
        for group in self.param_groups:
            for parameter in group["params"]:
                state = self._views.get(parameter) or self._view(parameter)
                change = _step(parameter.grad.cpu().numpy(), group["lr"], **state)
                parameter.data.sub_(torch.from_numpy(change).to(parameter.device))

    def _view(self, parameter: torch.Tensor) -> dict[str, Singles]:
        if not (state := self.state[parameter]):
            state["step"] = torch.zeros(())
            state["moments"] = torch.zeros(2, *parameter.shape)
            for side, size in zip(("left", "right"), parameter.shape, strict=True) if parameter.ndim == 2 else ():
                state[side] = torch.stack([torch.zeros(size, size), torch.eye(size)])
        state |= {name: each.cpu() for name, each in state.items()}
        self._views[parameter] = {name: each.numpy() for name, each in state.items()}
        return self._views[parameter]


def _step(
    gradient: Singles, rate: float, step: Singles, moments: Singles, left: Any = None, right: Any = None
) -> Singles:
    """`left` and `right` each hold a covariance and its eigenvectors. Adam's moments are in that basis."""
    step[()] = count = step.item() + 1
    if left is None:
        return _adam_step(gradient.copy(), moments, rate, count)
    early = count < _REFRESH_EVERY
    if early or count % _SAMPLE_EVERY == 0:
        left[0] += _SAMPLE_EVERY * (1 - _MEMORY) * (gradient @ gradient.T - left[0])
        right[0] += _SAMPLE_EVERY * (1 - _MEMORY) * (gradient.T @ gradient - right[0])
    if count % (_SAMPLE_EVERY if early else _REFRESH_EVERY) == 0:
        left_turn, right_turn = _new_basis(left), _new_basis(right)
        moments[0] = left_turn @ moments[0] @ right_turn.T
        moments[1] = left_turn**2 @ moments[1] @ right_turn.T**2
    return left[1] @ _adam_step(left[1].T @ gradient @ right[1], moments, rate, count) @ right[1].T


def _new_basis(side: Singles) -> Singles:
    """Replace the eigenvectors, and return the matrix that takes coordinates from the old ones to the new."""
    vectors = np.linalg.eigh(side[0]).eigenvectors
    turn = vectors.T @ side[1]
    side[1] = vectors
    return turn


def _adam_step(gradient: Singles, moments: Singles, rate: float, count: float) -> Singles:
    unbiased_rate = rate * (1 - _MEMORY**count) ** 0.5 / (1 - _MOMENTUM**count)
    _update_moments(gradient.ravel(), moments.reshape(2, -1), unbiased_rate)
    return gradient


@kernel
def _update_moments(gradient: Singles, moments: Singles, rate: float) -> None:
    """Also replace the gradient by the step."""
    mean, square = moments[0], moments[1]
    for k in range(len(gradient)):
        mean[k] += np.float32(1 - _MOMENTUM) * (gradient[k] - mean[k])
        square[k] += np.float32(1 - _MEMORY) * (gradient[k] * gradient[k] - square[k])
        gradient[k] = np.float32(rate) * mean[k] / (np.sqrt(square[k]) + np.float32(_EPSILON))
