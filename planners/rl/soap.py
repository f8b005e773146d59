"""The SOAP optimiser (Vyas et al. 2024): Adam along the principal directions of each layer's gradients.

The entries of an observation, such as a day's prices, move together. Adam scales each weight alone, and so learns
slowly from their small differences.
"""

from typing import Any

import torch

_BETA1, _BETA2, _EPSILON = 0.9, 0.99, 1e-7
_REFRESH_EVERY, _REFRESH_EARLY = 100, 10  # Finding the directions costs far more than a step.


class _Layer:
    """The SOAP optimiser's state for one linear layer, whose weights and bias are treated as one matrix."""

    def __init__(self, linear: torch.nn.Linear) -> None:
        self.weight, self.bias = linear.weight, linear.bias
        rows, columns = linear.out_features, linear.in_features + 1
        self.mean, self.square = torch.zeros(rows, columns), torch.zeros(rows, columns)
        self.spreads = torch.zeros(rows, rows), torch.zeros(columns, columns)

    def direction(self, refresh: bool) -> torch.Tensor:
        assert self.weight.grad is not None and self.bias.grad is not None
        gradient = torch.cat([self.weight.grad, self.bias.grad[:, None]], dim=1)
        for covariance, side in zip(self.spreads, (gradient, gradient.T), strict=True):
            covariance.addmm_(side, side.T, beta=_BETA2, alpha=1 - _BETA2)
        if refresh:
            self.bases = [torch.linalg.eigh(covariance.double())[1].float() for covariance in self.spreads]
        left, right = self.bases
        self.mean.lerp_(gradient, 1 - _BETA1)
        self.square.lerp_((left.T @ gradient @ right).square(), 1 - _BETA2)
        return left @ (left.T @ self.mean @ right / (self.square.sqrt() + _EPSILON)) @ right.T


class Soap(torch.optim.Optimizer):
    """The SOAP optimiser (Adam in the eigenbasis of each layer's gradient covariance) for a network's linear layers.

    Its saved state is that of the `replaced` optimiser before any step, so a saved model loads without this class.
    """

    def __init__(self, network: torch.nn.Module, replaced: torch.optim.Optimizer, weight_decay: float) -> None:
        super().__init__(network.parameters(), replaced.defaults)
        self.layers = [_Layer(module) for module in network.modules() if isinstance(module, torch.nn.Linear)]
        self.weight_decay, self.steps = weight_decay, 0

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        self.steps += 1
        refresh = (
            self.steps == 1 or self.steps % (_REFRESH_EARLY if self.steps < _REFRESH_EVERY else _REFRESH_EVERY) == 0
        )
        rate = self.param_groups[0]["lr"]
        unbiased = rate * (1 - _BETA2**self.steps) ** 0.5 / (1 - _BETA1**self.steps)
        for layer in self.layers:
            direction = layer.direction(refresh)
            layer.weight.mul_(1 - self.weight_decay * rate).sub_(direction[:, :-1], alpha=unbiased)
            layer.bias.sub_(direction[:, -1], alpha=unbiased)
