"""A PPO policy that picks each entry of a continuous action from a few evenly spaced values.

Gaussian noise is as wide in every state. A categorical policy can be precise at the edge of the privacy band, and still
try a distant setpoint elsewhere. After Tang and Agrawal (2020), *Discretizing Continuous Action Space for On-Policy
Optimization*.
"""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from paces_env.errors import InputError

_SMOOTHING = 0.12  # the distance between two values of an entry over which they share what they learn
_LEAST_STD = 0.05


class Standardizer(BaseFeaturesExtractor):
    """A fixed shift and scale for each entry of an observation. They are saved with the network's weights."""

    mean: torch.Tensor
    std: torch.Tensor

    def __init__(self, space: spaces.Box) -> None:
        super().__init__(space, space.shape[0])
        self.register_buffer("mean", torch.zeros(space.shape))
        self.register_buffer("std", torch.ones(space.shape))

    def fit(self, observations: torch.Tensor, slots: int) -> None:
        """Take the statistics of a batch. The first `slots` entries are one-hot, and keep their scale."""
        self.mean[:] = observations.mean(dim=0)
        self.std[slots:] = observations[:, slots:].std(dim=0).clamp(min=_LEAST_STD)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (observations - self.mean) / self.std


class _Choices:
    """Independent categorical distributions, one for each entry of an action, over values from -1 to 1.

    The logits have a row for each value of each entry and a column for each state, which makes the softmax fastest.
    """

    def __init__(self, logits: torch.Tensor, sizes: list[int], prior: torch.Tensor) -> None:
        self.parts = [each.log_softmax(dim=0) for each in logits.split(sizes)]
        self.log_probabilities, self.prior = torch.cat(self.parts), prior
        counts = torch.tensor(sizes)
        self.gaps, self.firsts = (counts - 1).clamp(min=1), counts.cumsum(dim=0) - counts

    def get_actions(self, deterministic: bool = False) -> torch.Tensor:
        if deterministic:
            picks = [each.max(dim=0).indices for each in self.parts]
        else:
            picks = [(each.exp().cumsum(dim=0)[:-1] < torch.rand(each.shape[1])).sum(dim=0) for each in self.parts]
        return 2 * torch.stack(picks, dim=1) / self.gaps - 1

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        rows = self.firsts + ((actions + 1) / 2 * self.gaps).round().long()
        return self.log_probabilities.gather(0, rows.T).sum(dim=0)

    def entropy(self) -> torch.Tensor:
        """Return a log barrier for PPO to use as its entropy bonus: the mean log probability under the prior.

        Unlike that of the entropy, its gradient does not vanish as a value becomes unlikely.
        """
        return self.prior @ self.log_probabilities


def _smoothing(size: int) -> torch.Tensor:
    """Return the matrix that spreads each of an entry's outputs over the logits of the values near its own."""
    values = torch.linspace(-1, 1, size)
    weights = torch.exp(-0.5 * ((values[:, None] - values) / _SMOOTHING) ** 2)
    return weights / weights.norm(dim=1, keepdim=True)


class CategoricalPolicy(ActorCriticPolicy):
    """An actor-critic network with standardised inputs and a categorical distribution for each entry of the action.

    `priors` has a list of logits for each entry, which sets the number of its values and their initial probabilities.
    """

    def __init__(self, *arguments: Any, priors: list[list[float]], **options: Any) -> None:
        self.priors, self.sizes = priors, [len(each) for each in priors]
        if options.setdefault("features_extractor_class", Standardizer) is not Standardizer:
            raise InputError("policy_kwargs: a categorical policy has its own features extractor. Leave yours out.")
        super().__init__(*arguments, **options)
        logits = [torch.tensor(each, dtype=torch.float32) for each in priors]
        self.prior_logits, self.prior = torch.cat(logits), torch.cat([each.softmax(dim=0) for each in logits])
        self.smoothing = torch.block_diag(*map(_smoothing, self.sizes))

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        del self.log_std
        self.action_net = torch.nn.Linear(self.mlp_extractor.latent_dim_pi, sum(self.sizes))
        self.init_weights(self.action_net, gain=0.01)
        options = self.optimizer_kwargs | {"lr": lr_schedule(1)}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"priors": self.priors}

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Any:
        weight, bias = self.smoothing @ self.action_net.weight, self.smoothing @ self.action_net.bias
        return _Choices(torch.addmm((bias + self.prior_logits)[:, None], weight, latent_pi.T), self.sizes, self.prior)
