"""The paper's dynamic program (Algorithm 1) in plain NumPy, as a baseline to time the `dp` planner against."""

import itertools

import numpy as np

from paces_env.checks import TOLERANCE_WH
from paces_env.home.home import Home


def plain_objective(home: Home) -> float:
    """Return the home's optimal expected cost, by unoptimised backward induction.

    It loops over the appliances' progress, their starts and the usage state, and vectorises only the battery.
    """
    rules, usage = home.rules, home.usage
    levels, moves = np.arange(rules.top + 1), np.arange(-rules.max_down, rules.max_up + 1)
    draw_wh = moves * np.where(moves > 0, rules.up_wh, rules.down_wh)
    after = levels[:, None] + moves
    off_grid = np.where((after < 0) | (after > rules.top), np.inf, 0)
    after = after.clip(0, rules.top)
    final = home.leftover_per_kwh * (home.battery.initial_level - levels) * rules.step_wh / 1000
    ahead = {tuple(a.slots for a in home.appliances): np.tile(final, (len(usage.initial), 1))}
    for t in reversed(range(home.slots)):
        values: dict[tuple[int, ...], np.ndarray] = {}
        for progress in itertools.product(*(range(a.slots + 1) for a in home.appliances)):
            choices = [
                [0, 1][: 1 + (t >= a.first_slot)] if done == 0 else [int(done < a.slots)]
                for a, done in zip(home.appliances, progress, strict=True)
            ]
            for running in itertools.product(*choices):
                following = tuple(done + on for done, on in zip(progress, running, strict=True))
                late = any(done == 0 and t >= a.last_start for a, done in zip(home.appliances, following, strict=True))
                if late or following not in ahead:
                    continue
                load_wh = sum(rules.profile_wh[i, progress[i]] for i, on in enumerate(running) if on)
                best = values.setdefault(progress, np.full((len(usage.initial), len(levels)), 1e30))
                for u in range(usage.counts[t]):
                    meter_wh = load_wh + home.usage_wh[t, u] + draw_wh
                    excess_wh = np.maximum(np.abs(meter_wh - rules.reference_wh) - rules.band_wh, 0)
                    cost = (home.prices_per_kwh[t] * meter_wh + home.penalty_per_kwh * excess_wh) / 1000
                    cost[meter_wh < -TOLERANCE_WH] = np.inf
                    best[u] = np.minimum(best[u], (cost + off_grid + ahead[following][u][after]).min(axis=1))
        probabilities = usage.transitions[t - 1] if t else usage.initial[None]
        ahead = {progress: probabilities @ best for progress, best in values.items()}
    return float(ahead[(0,) * len(home.appliances)][0, home.battery.initial_level])
