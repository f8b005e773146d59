"""Warnings for a home whose figures are right by its file, but are probably not what its owner means."""

import numpy as np

from experiments.reports.charge import simulated_use_wh, sound_leftover_per_kwh
from experiments.reports.output import money
from paces_env.home.home import Home
from paces_env.mdp.rules import export_price
from paces_env.simulation.trace import Trace

_NOTABLE = 0.01  # as a share of the battery, or of the day's gross bill


def trading(home: Home) -> list[str]:
    """A warning if export pays more than import costs in some slot."""
    slots, prices = np.arange(home.slots)[:, None], home.exogenous.levels.prices_per_kwh
    paid = export_price(home.rules, slots, prices)
    margin = np.where(home.exogenous.possible() & (home.export_limit_wh(slots, prices) > 0), paid - prices, 0)
    if not (count := int((margin.max(axis=1) > 1e-9).sum())):
        return []
    worst = np.unravel_index(margin.argmax(), margin.shape)
    return [
        f"Warning: in {count} of the {home.slots} slots of {home.name}, export can pay more than import costs: "
        f"{money(paid[worst], 4)} against {money(prices[worst], 4)} per kWh at {home.slot_labels[worst[0]]}. A battery "
        "can then profit by buying power only to sell it back. If these are wholesale prices, put your fees and tax in "
        "added_per_kwh and tax_share under [prices], and check what export earns."
    ]


def _sold_at_the_end_wh(trace: Trace) -> float:
    """What the battery gives to the grid after it last charges, on the mean day played."""
    battery_wh, meter_wh = trace.outcome.battery_wh, trace.outcome.meter_wh
    charges_later = np.cumsum(battery_wh[:, ::-1] > 0, axis=1)[:, ::-1] > 0
    return float((np.clip(np.minimum(-battery_wh, -meter_wh), 0, None) * ~charges_later).sum(axis=1).mean())


def selling_off(trace: Trace, planner: str, whole: Home | None = None) -> list[str]:
    """A warning if charge is sold only because it is worth nothing at the end. `whole` is the day that this ends."""
    home = trace.home
    sound, sold_wh = sound_leftover_per_kwh(whole or home), _sold_at_the_end_wh(trace)
    left_wh = home.battery.initial_wh - simulated_use_wh(trace) * home.days
    if home.leftover_per_kwh or not sound or sold_wh <= _NOTABLE * home.battery.capacity_wh:
        return []
    battery_wh, meter_wh = trace.outcome.battery_wh, trace.outcome.meter_wh
    paid = export_price(home.rules, np.arange(home.steps) % home.slots, trace.outcome.price_per_kwh)
    kept = paid * home.battery.discharge_efficiency - home.battery.wear_per_kwh < sound
    if not (kept & (battery_wh < 0) & (meter_wh < 0)).any():  # It would sell at that leftover price too.
        return []
    return [
        f"Warning: {planner} sells about {sold_wh:,.0f} Wh from the battery and ends with {max(0, left_wh):,.0f} Wh, "
        "because this home gives charge left at the end no worth. You would buy it back afterwards. Set "
        f"leftover_per_kwh = {money(sound, 3)} under [battery]: the cheapest power that it would replace, less losses."
    ]


def spending(home: Home, planner: str, used_wh: float, whole: Home | None = None) -> list[str]:
    """A warning if a cost is low because charge is used up for less than it is worth, or hoarded for more."""
    day = whole or home
    sound, price = sound_leftover_per_kwh(day), home.leftover_per_kwh
    unpaid = used_wh * (sound - price) / 1000
    if unpaid <= _NOTABLE * home.gross_wh * home.price_level_per_kwh / 1000:
        return []
    if used_wh < 0 and price > 1.1 * day.price_level_per_kwh:
        return [
            f"Warning: {planner} ends with about {-used_wh * home.days:,.0f} Wh more charge than it began with, which "
            f"this home credits at {money(price, 3)} per kWh, above its mean price. That saving cannot be repeated. "
            f"Set leftover_per_kwh = {money(sound, 3)} under [battery]."
        ]
    if used_wh < 0 or price > 0.9 * sound:
        return []
    priced = f"prices at only {money(price, 3)} per kWh" if price else "counts as free"
    return [
        f"Warning: {planner} spends about {used_wh * home.days:,.0f} Wh of the battery's opening charge, which this "
        f"home {priced}. That saving cannot be repeated: "
        f"the cost shown leaves out {money(unpaid)}{' a day' * (whole is None)} in the prices' currency. To count it, "
        f"set leftover_per_kwh = {money(sound, 3)} under [battery]."
    ]
