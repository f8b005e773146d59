"""The estimated randomness of a home or task, and the model of a home that follows from it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.mdp.chain import Chain
from paces_env.mdp.exogenous import CHAINS
from planners.model_based.chains import estimate_chain
from planners.model_based.description import Description
from planners.model_based.devices import estimate_device, with_estimate
from planners.model_based.experience import Experience

SHARED_LEVELS = 6  # in each slot of a chain that pools many households


class Estimate(NamedTuple):
    """The estimated Markov chains, by their field of `Home`, and each device's estimated randomness."""

    chains: dict[str, Chain]
    devices: tuple[dict[str, Any], ...]
    layout: tuple[Any, ...]  # of the homes that it was estimated from

    @classmethod
    def of(cls, experiences: Iterable[Experience], many_households: bool = False) -> "Estimate":
        """Estimate one set of chains and devices from the pooled experience of one or more homes."""
        readings: dict[str, list[np.ndarray]] = {}
        devices = []
        for description, own, transitions in experiences:
            for name, scale in description.scales.items():
                readings.setdefault(name, []).append(scale.shared(own[name]))
            devices.append(transitions)
        most = SHARED_LEVELS if many_households else None
        chains = {name: estimate_chain(CHAINS[name], np.concatenate(days), most) for name, days in readings.items()}
        return cls(chains, tuple(map(estimate_device, zip(*devices, strict=True))), _layout(description.blank))

    def model_of(self, description: Description) -> Home:
        """Return the home that has the described equipment and cost rule, and the estimated randomness."""
        blank, scales = description
        if _layout(blank) != self.layout or scales.keys() - self.chains.keys():
            raise InputError(
                f"home: '{blank.name}' has other slots, chains or devices than the homes that 'model-based' learned "
                "from. Make the planner again for this home, without a family."
            )
        return blank.replace(
            **{name: scale.own(self.chains[name]) for name, scale in scales.items()},
            devices=tuple(map(with_estimate, blank.devices, self.devices)),
        )


def _layout(blank: Home) -> tuple[Any, ...]:
    """Return what two homes must have in common for one estimate to serve both."""
    return blank.slots, blank.slot_minutes, [(type(device), device.load_wh.shape) for device in blank.devices]
