"""SOAP (Vyas et al. 2024): Adam along the principal directions of each layer's gradients.

The entries of an observation, such as a day's prices, move together. Adam scales each weight alone, and so learns
slowly from their small differences.
"""

from typing import Any

import torch

_MOMENTUM, _MEMORY, _EPSILON = 0.9, 0.99, 1e-7
_TURN_EVERY, _TURN_EARLY = 100, 10  # Finding the directions costs far more than a step.


class _Layer:
    """A linear layer as one matrix, whose last column is its bias."""

    def __init__(self, linear: torch.nn.Linear) -> None:
        self.weight, self.bias = linear.weight, linear.bias
        rows, columns = linear.out_features, linear.in_features + 1
        self.mean, self.square = torch.zeros(rows, columns), torch.zeros(rows, columns)
        self.spreads = torch.zeros(rows, rows), torch.zeros(columns, columns)

    def direction(self, turn: bool) -> torch.Tensor:
        assert self.weight.grad is not None and self.bias.grad is not None
        gradient = torch.cat([self.weight.grad, self.bias.grad[:, None]], dim=1)
        for spread, side in zip(self.spreads, (gradient, gradient.T), strict=True):
            spread.addmm_(side, side.T, beta=_MEMORY, alpha=1 - _MEMORY)
        if turn:
            self.bases = [torch.linalg.eigh(spread.double())[1].float() for spread in self.spreads]
        left, right = self.bases
        self.mean.lerp_(gradient, 1 - _MOMENTUM)
        self.square.lerp_((left.T @ gradient @ right).square(), 1 - _MEMORY)
        return left @ (left.T @ self.mean @ right / (self.square.sqrt() + _EPSILON)) @ right.T


class Soap(torch.optim.Optimizer):
    """Takes an optimiser's place for the linear layers of a network. It saves as that one did before its first step."""

    def __init__(self, network: torch.nn.Module, replaced: torch.optim.Optimizer, weight_decay: float) -> None:
        super().__init__(network.parameters(), replaced.defaults)
        self.layers = [_Layer(module) for module in network.modules() if isinstance(module, torch.nn.Linear)]
        self.weight_decay, self.steps = weight_decay, 0

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        self.steps += 1
        turn = self.steps == 1 or self.steps % (_TURN_EARLY if self.steps < _TURN_EVERY else _TURN_EVERY) == 0
        rate = self.param_groups[0]["lr"]
        unbiased = rate * (1 - _MEMORY**self.steps) ** 0.5 / (1 - _MOMENTUM**self.steps)
        for layer in self.layers:
            direction = layer.direction(turn)
            layer.weight.mul_(1 - self.weight_decay * rate).sub_(direction[:, :-1], alpha=unbiased)
            layer.bias.sub_(direction[:, -1], alpha=unbiased)
