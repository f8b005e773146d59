"""The estimated randomness of a home or task, and the model of a home that follows from it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from paces_env.errors import InputError
from paces_env.home.day_types import DayType, Forecast
from paces_env.home.home import Home
from paces_env.mdp.chain import Chain
from paces_env.mdp.exogenous import CHAINS
from paces_env.mdp.state import UNANNOUNCED
from planners.model_based.chains import PSEUDO_COUNT, estimate_chain
from planners.model_based.description import Description
from planners.model_based.devices import estimate_device, with_estimate
from planners.model_based.experience import Experience

SHARED_LEVELS = 6  # in each slot of a chain that pools many households


class Estimate(NamedTuple):
    """The estimated Markov chains, by their field of `Home`, and each device's estimated randomness."""

    chains: dict[str, Chain]
    devices: tuple[dict[str, Any], ...]
    layout: tuple[Any, ...]  # of the homes that it was estimated from
    by_type: tuple[dict[str, Chain], ...] = ()  # the chains that each day type has of its own
    forecast: Forecast | None = None

    @classmethod
    def of(cls, experiences: Iterable[Experience], many_households: bool = False) -> "Estimate":
        """Estimate one set of chains and devices from the pooled experience of one or more homes."""
        readings: dict[str, list[np.ndarray]] = {}
        devices, day_types = [], []
        for description, own, transitions, types in experiences:
            for name, scale in description.scales.items():
                readings.setdefault(name, []).append(scale.shared(own[name]))
            devices.append(transitions)
            day_types.append(types)
        most = SHARED_LEVELS if many_households else None
        blank, types = description.blank, np.concatenate(day_types)

        def chain_of(name: str, own_types: list[int]) -> Chain:
            """Estimate a chain from the days of these types, or from all days if none of them was seen."""
            days, chosen = np.concatenate(readings[name]), np.isin(types[:, 0], own_types)
            return estimate_chain(CHAINS[name], days[chosen] if chosen.any() else days, most)

        changes = [each.changes for each in blank.day_types]
        chains = {name: chain_of(name, [k for k, own in enumerate(changes) if name not in own]) for name in readings}
        by_type = tuple(
            {name: chain_of(name, [k]) for name in readings if name in own} for k, own in enumerate(changes)
        )
        estimates = tuple(map(estimate_device, zip(*devices, strict=True)))
        return cls(chains, estimates, _layout(blank), by_type, _estimate_forecast(blank, types))

    def model_of(self, description: Description) -> Home:
        """Return the home that has the described equipment and cost rule, and the estimated randomness."""
        blank, scales = description
        if _layout(blank) != self.layout or scales.keys() - self.chains.keys():
            raise InputError(
                f"home: '{blank.name}' has other slots, chains or devices than the homes that 'model-based' learned "
                "from. Make the planner again for this home, without a family."
            )
        day_types = zip(blank.day_types, self.by_type, strict=True)
        return blank.replace(
            day_types=[DayType(each.name, each.changes | own) for each, own in day_types],
            forecast=self.forecast,
            **{name: scale.own(self.chains[name]) for name, scale in scales.items()},
            devices=tuple(map(with_estimate, blank.devices, self.devices)),
        )


def _estimate_forecast(blank: Home, types: np.ndarray) -> Forecast | None:
    """Estimate the Markov chain of day types from (today, tomorrow) pairs, with pseudo-counts as for any chain."""
    if not blank.forecast:
        return None
    count = len(blank.day_types)
    shares = np.bincount(types[:, 0], minlength=count) / len(types)
    counts = np.tile(PSEUDO_COUNT * shares, (count, 1))
    np.add.at(counts, tuple(types[types[:, 1] != UNANNOUNCED].T), 1)
    # The first day's distribution changes no decision, so it is not estimated apart.
    return Forecast(tuple(shares), tuple(counts / counts.sum(axis=1, keepdims=True)), blank.forecast.announced)


def _layout(blank: Home) -> tuple[Any, ...]:
    """Return what two homes must have in common for one estimate to serve both."""
    devices = [(type(device), device.load_wh.shape) for device in blank.devices]
    return blank.slots, blank.slot_minutes, devices, len(blank.day_types)
