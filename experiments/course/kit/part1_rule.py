"""Part 1: a hand-written rule.

Simulate a day: python part1_rule.py
Get its mark:   paces grade . --part 1
"""

from pathlib import Path

import gymnasium as gym

from paces_env import Home
from paces_env.tiny import Situation, TinyEnv


def rule(now: Situation, home: Home) -> tuple[list[bool], int]:
    """Return your policy's action: which appliances to start, and how many steps to charge (+) or discharge (-).

    `now` is the state. It has slot (the hour's index), progress (the hours that each appliance has run; 0 means
    waiting), charge_wh (the battery's state of charge), usage_w and price_per_kwh. `home` has prices_per_kwh,
    appliances (each with profile_w, its power in each hour), battery.step_wh, reference_w (the middle of the
    privacy band) and privacy.band_w (half the band's width). For example, `[True, False], -1` starts the first
    appliance and discharges one step.

    The move counts steps of 100 Wh, from -2 to +2, and not watts. The battery stops when it is full or
    empty. Slots last an hour, so one step moves the meter by 100 W.
    """
    # BEGIN SOLUTION
    prices = home.prices_per_kwh

    # The dishwasher takes the cheapest slot, and the washer the cheapest two in a row that avoid that slot.
    dishwasher_slot = min(range(home.slots), key=lambda t: prices[t])
    pairs = [t for t in range(home.slots - 1) if dishwasher_slot not in (t, t + 1)]
    washer_slot = min(pairs, key=lambda t: prices[t] + prices[t + 1])
    starts = [now.slot == dishwasher_slot, now.slot == washer_slot]

    demand_w = now.usage_w
    for appliance, done, start in zip(home.appliances, now.progress, starts, strict=True):
        if (start and done == 0) or 0 < done < appliance.slots:
            demand_w += appliance.profile_w[done]

    # Aim for the top of the band, to charge, while a much more expensive hour lies ahead. Otherwise aim for the bottom.
    peak_ahead = max(prices[now.slot :]) > 1.5 * now.price_per_kwh
    wanted_w = home.reference_w + (home.band_w if peak_ahead else -home.band_w)
    steps = round((wanted_w - demand_w) / home.battery.step_wh)
    return starts, max(-2, min(2, steps))
    # END SOLUTION


if __name__ == "__main__":
    env = gym.make("PACES-Tiny-v0", home=Path(__file__).with_name("home.toml"), render_mode="ansi")
    tiny = env.unwrapped
    assert isinstance(tiny, TinyEnv)
    state, info = env.reset(seed=0)
    cents, over = 0.0, False
    while not over:
        starts, move = rule(tiny.describe(state), tiny.home)
        state, reward, over, truncated, info = env.step(tiny.action_of(starts, move))
        cents -= float(reward)
    print(env.render())
    print(f"This day cost {cents:.1f} cents.")
