"""What every learner's torch network shares, and its weights as plain arrays."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

import torch
from numpy.typing import NDArray
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from bandit_gym._flight.layout import FieldLayout

from ...agents._policy.network import Layer, Policy
from .learner import Arrays, PolicyLearner

Linears = list[torch.nn.Linear]
Optimizers = Mapping[str, torch.optim.Optimizer]


class Standardize(BaseFeaturesExtractor):
    def __init__(self, observation_space: Any, layout: FieldLayout) -> None:
        super().__init__(observation_space, observation_space.shape[0])
        self._centre, self._gain = map(torch.tensor, layout.centre_and_gain())

    def _apply(self, fn: Any, recurse: bool = True) -> Any:
        """They follow the network to a device. As buffers they would change the checkpoint's keys."""
        self._centre, self._gain = fn(self._centre), fn(self._gain)
        return super()._apply(fn, recurse)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (observations - self._centre) * self._gain

    def in_numpy(self, observations: NDArray[Any]) -> NDArray[Any]:
        return (observations - self._centre.numpy()) * self._gain.numpy()


class Tanh(torch.nn.Module):
    """tanh by way of the sigmoid, which torch computes several times as fast on some processors."""

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return torch.sigmoid(2.0 * x).mul(2.0).sub_(1.0)


def linears_in(modules: Iterable[torch.nn.Module]) -> Linears:
    return [module for module in modules if isinstance(module, torch.nn.Linear)]


def actor_of(policy: Any) -> Linears:
    """Return the layers that choose the action, in an actor-critic policy of Stable-Baselines3."""
    return linears_in([*policy.mlp_extractor.policy_net, policy.action_net])


def critic_of(policy: Any) -> Linears:
    return linears_in([*policy.mlp_extractor.value_net, policy.value_net])


class TorchLearner(PolicyLearner):
    network: torch.nn.Module
    layout: FieldLayout

    @property
    @abstractmethod
    def actor(self) -> Linears:
        """The layers that fly."""

    @property
    @abstractmethod
    def optimizers(self) -> Optimizers: ...

    @torch.no_grad()
    def initialize(self, last_biases: float | NDArray[Any]) -> None:
        self.actor[-1].bias[:] = torch.as_tensor(last_biases)
        # Inputs that stay constant on the true state would keep random weights, and upset a flight on an estimate.
        # The goal's kind and any neighbours start at zero with them, and grow as they prove useful.
        if "goal_kind" in (field.name for field in self.layout.fields):
            self.actor[0].weight[:, self.layout["goal_kind"].start :] = 0.0

    def plain_layers(self, scale: float = 1.0) -> list[Layer]:
        """Return the actor's layers, with the standardisation folded into the first and `scale` into the last."""
        (weights, biases), *middle, last = [
            (each.weight.detach().cpu().numpy().copy(), each.bias.detach().cpu().numpy().copy()) for each in self.actor
        ]
        centre, gain = self.layout.centre_and_gain()
        return [(weights * gain, biases - (weights * gain) @ centre), *middle, (scale * last[0], scale * last[1])]

    @torch.no_grad()
    def adopt(self, policy: Policy) -> None:
        (weights, biases), *rest = policy.layers
        centre, gain = self.layout.centre_and_gain()
        for linear, layer in zip(self.actor, [(weights / gain, biases + weights @ centre), *rest], strict=True):
            linear.weight[:], linear.bias[:] = map(torch.tensor, layer)

    def state(self) -> Arrays:
        tensors = {f"network.{name}": tensor for name, tensor in self.network.state_dict().items()}
        for part, optimizer in self.optimizers.items():
            for index, moments in optimizer.state_dict()["state"].items():
                tensors |= {f"{part}.{index}.{name}": tensor for name, tensor in moments.items()}
        return {name: tensor.cpu().numpy() for name, tensor in tensors.items()}

    def restore(self, arrays: Arrays) -> None:
        weights: dict[str, torch.Tensor] = {}
        moments: dict[str, dict[int, dict[str, torch.Tensor]]] = {part: {} for part in self.optimizers}
        for key, array in arrays.items():
            part, _, name = key.partition(".")
            if part == "network":
                weights[name] = torch.tensor(array)
            else:
                index, _, name = name.partition(".")
                moments[part].setdefault(int(index), {})[name] = torch.tensor(array)
        self.network.load_state_dict(weights)
        for part, optimizer in self.optimizers.items():
            optimizer.load_state_dict(optimizer.state_dict() | {"state": moments[part]})
