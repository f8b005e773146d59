"""This module warns about homes whose costs follow correctly from the home file, but probably mislead the owner."""

import numpy as np

from experiments.reports.charge import simulated_use_wh, sound_leftover_per_kwh
from experiments.reports.output import money
from paces_env.home.home import Home
from paces_env.mdp.rules import export_price
from paces_env.simulation.trace import Trace

_NOTABLE = 0.01  # as a share of the battery, or of the day's gross bill


def trading(home: Home) -> list[str]:
    """Return a warning if exporting a kWh can earn more than importing one costs in any of the home's time slots."""
    periods, prices = home.exogenous.periods, home.exogenous.levels.prices_per_kwh
    paid = export_price(home.rules, periods, prices)
    margin = np.where(home.exogenous.possible() & (home.export_limit_wh(periods, prices) > 0), paid - prices, 0)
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
    """Return the mean energy that the battery exports to the grid after its last charging step in an episode."""
    battery_wh, meter_wh = trace.outcome.battery_wh, trace.outcome.meter_wh
    charges_later = np.cumsum(battery_wh[:, ::-1] > 0, axis=1)[:, ::-1] > 0
    return float((np.clip(np.minimum(-battery_wh, -meter_wh), 0, None) * ~charges_later).sum(axis=1).mean())


def selling_off(trace: Trace, planner: str, whole: Home | None = None) -> list[str]:
    """Return a warning if a plan sells its stored energy only because the home gives that energy no final value.

    `trace` holds the plan's simulated episodes. If they cover only the rest of a day, `whole` is the home for the full
    day.
    """
    home = trace.home
    advised = sound_leftover_per_kwh(whole or home)
    sold_wh = _sold_at_the_end_wh(trace)
    left_wh = home.battery.initial_wh - simulated_use_wh(trace) * home.days
    if home.leftover_per_kwh or not advised or sold_wh <= _NOTABLE * home.battery.capacity_wh:
        return []
    battery_wh, meter_wh = trace.outcome.battery_wh, trace.outcome.meter_wh
    paid = trace.outcome.export_per_kwh
    worth_keeping = paid * home.battery.discharge_efficiency - home.battery.wear_per_kwh < advised
    if not (worth_keeping & (battery_wh < 0) & (meter_wh < 0)).any():  # The advice would not stop the sale.
        return []
    return [
        f"Warning: {planner} sells about {sold_wh:,.0f} Wh from the battery and ends with {max(0, left_wh):,.0f} Wh, "
        "because this home puts no value on energy that is still stored at the end. You would have to buy that energy "
        f"back. Set leftover_per_kwh = {money(advised, 3)} under [battery], which is the price of the cheapest power "
        "that stored energy would replace, minus losses."
    ]


def mispriced_charge(home: Home, planner: str, used_wh: float, whole: Home | None = None) -> list[str]:
    """Return a warning if a plan looks cheap only because the home puts a wrong value on energy left in the battery.

    `used_wh` is the daily fall in the state of charge. A plan can gain by draining undervalued energy, or by hoarding
    overvalued energy. If `home` is only the rest of a day, `whole` is the home for the full day.
    """
    full_day = whole or home
    advised = sound_leftover_per_kwh(full_day)
    price = home.leftover_per_kwh
    unpaid = used_wh * (advised - price) / 1000
    if unpaid <= _NOTABLE * home.gross_wh * home.price_level_per_kwh / 1000:
        return []
    if used_wh < 0 and price > 1.1 * full_day.price_level_per_kwh:
        return [
            f"Warning: {planner} ends with about {-used_wh * home.days:,.0f} Wh more in the battery than it started "
            f"with. This home credits that energy at {money(price, 3)} per kWh, above its mean price, so the saving "
            f"cannot be repeated. Set leftover_per_kwh = {money(advised, 3)} under [battery]."
        ]
    if used_wh < 0 or price > 0.9 * advised:
        return []
    priced = f"prices at only {money(price, 3)} per kWh" if price else "counts as free"
    period = " per day" if whole is None else ""
    return [
        f"Warning: {planner} spends about {used_wh * home.days:,.0f} Wh of the energy that the battery starts with, "
        f"which this home {priced}. That saving cannot be repeated: the cost shown leaves out {money(unpaid)}{period}, "
        f"in the currency of the prices. To count it, set leftover_per_kwh = {money(advised, 3)} under [battery]."
    ]
