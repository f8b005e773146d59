"""The single environment."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.mdp.state import State, Step
from paces_env.simulation.batch import CENTS, Batch
from paces_env.simulation.logbook import Logged
from paces_env.simulation.trace import Trace
from paces_env.tasks.task import Task


class SmartHomeEnv(gym.Env[Any, Any], Logged):
    """Schedule a home's appliances and battery against prices, keeping its meter inside any privacy band.

    An episode is the home's `days`, by default one, of T slots with N appliances. People add usage at random,
    and the sun and the price may be random too.

    ## Actions

    | `control` | Space | Meaning |
    |---|---|---|
    | "setpoint" | `Box(-1, 1, (N+1,))` | Above 0 starts appliance i. The last entry picks a meter level from the band's bottom (-1) to its top (1). |
    | "discrete" | `Discrete(9 * 2**N)` | `9 * starts + level`: bit i of `starts` starts appliance i, and `level` is one of 9 across the band. |
    | "battery" | `MultiDiscrete([2]*N + [moves])` | The starts, and the battery's move counted from its fastest discharge. |
    | "wide" | `Box`, as "setpoint" | The last entry runs from -2 to 2. Past ±1 it leaves the band, evenly up to the furthest legal move. |

    With D devices, each control asks for an option of each, between the starts and the battery. "setpoint" has D more
    entries, whose range is shared evenly among the options in their order, and "battery" D more choices. "discrete" is
    `9 * (starts + 2**N * options) + level`, where `options` counts through them with the first device fastest.

    Without a band, the level picks among an inverter's modes, with ramps between them. Within ±0.2 the battery holds
    the meter at zero. From 0.4 to 0.6 it keeps its charge and stores any surplus, and at 1 it charges at full power.
    From -0.4 to -0.6 it covers the load but stores nothing, and at -1 it discharges at full power. It keeps the meter
    under any import limit, if it can. An appliance that can pause must be asked in each slot that it should run.

    Given a level, the battery takes the legal move nearest to it that stays in the band, or else the one
    with least excess. A start that is not possible is ignored, and an appliance still waiting at its last
    possible start is started. Setpoints beyond ±1 and illegal battery moves are clipped.

    ## Observations

    | Entries | Meaning |
    |---|---|
    | T | The slot, one-hot. All zero once the day is over. |
    | N | The share of each appliance's run that is done. |
    | N | 1 where the appliance can start or resume now. |
    | 1 | The charge, from -1 (empty) to 1 (full). |
    | 2 | How near the battery is to empty, and to full: 8 / (8 + steps away). |
    | 1 | This slot's usage over the model's greatest. |
    | 1 | The usage state's index over the greatest index. |
    | 2 | With solar only: the same two for it. |
    | 2 | With random prices only: the same two for the price. |
    | 1 | With several `days` only: the day, from 0 (the first) to 1 (the last). |
    | | For each device, its state's index over the greatest, which for a heater is its temperature across `range_c`. A car adds whether it is plugged in, and whether it needs anything. A device of your own with up to 32 states adds them one-hot. |
    | 2 + T | With `prices` only. For a day whose mean absolute price is s: log(s over the home's own), (leftover price − mean) / s, then 2 (price − mean) / s for this slot and each one ahead, padded with zeros. |

    ## Rewards

    −100 × (bill + penalties for excess and overload + wear + devices' costs − leftover price × charge gained), so an episode's
    rewards add up to minus its cost in cents. There is no other rule at the end of the day.

    ## Episode end

    `terminated` after the last slot; never `truncated`.

    ## Info

    After a step: `slot` (the one just played), `appliances_wh`, `usage_wh`, `battery_wh`, `meter_wh`,
    `excess_wh`, `charge_wh`, `price_per_kwh`, `bill` and `cost`. `cost` is the slot's share of the objective, in
    money, and not a constraint's cost as in safe RL; for that, use `excess_wh`. Those are the `info_keys` named "paper".
    "whole-home" adds `solar_wh`, `spilled_wh`, `overload_wh`, `export_per_kwh` and `wear`. A home with several days adds `day`.
    "devices" adds `devices_wh`, `device_cost` and `device_readings`, which has an entry for each: a heater's
    temperature, what a car needs in Wh (-1 while it is away), or any other's state. The two discrete controls add
    `action_mask` (int8, never empty). It equals `action_masks()`, except that with control="battery" it also allows
    a discharge that only the limit on export would clip. A reset gives the same keys: `slot` is -1, `charge_wh` is the opening
    charge, and the other figures are 0.

    `reset(options=...)` can choose the day: `usage_states`, `solar_states` and `price_states` (a state for each
    slot), `device_draws` (as in a certificate), `day` (a row of `replay`) or `home` (an index into the split; `price_day` is
    another name for it).

    A copy of the env has the same future. Give it a new `np_random`, and it draws the rest of the day afresh
    from the home's model, as a tree search needs.

    Args:
        home: A preset's name, the path of a home file, or a `Home`.
        control: "setpoint", "discrete", "battery" or "wide"; see Actions.
        render_mode: "ansi" or "rgb_array".
        prices: "model", a price file, a DataFrame or Series of prices by time, the result of `read_prices`, or an
            array of days. Each episode then draws its own prices.
        split: Which of those days, or of a family's homes, to draw from: "train", "validation" or "test".
        replay: Real days to draw usage from: a path, a DataFrame or Series of readings by time, the result of
            `read_usage`, or watts of shape (days, T).
        family: "heat", as in `PACES-Heat-v0`, or "households", as in `PACES-Homes-v0`. Each episode then draws one of
            that task's homes, in place of `home`, and the end of each observation describes it.
        homes: With a `family`, your own list in place of its homes. They must be alike in slots, chains, appliances
            and devices.
        weights: How likely each home, or each day of `prices`, is to be drawn. By default all are equally likely.
        info_keys: "paper", "whole-home" or "devices"; see Info. By default it is the first that covers the home.

    Raises:
        InputError: If an argument, an option or an action is wrong.

    Example:
        >>> env = gym.make("PACES-v0")
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape, env.action_space.shape
        ((35,), (4,))
    """  # noqa: E501

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        home: str | Path | Home = "eco",
        control: str = "setpoint",
        render_mode: str | None = None,
        prices: Any = None,
        split: str = "train",
        replay: Any = None,
        *,
        family: str | None = None,
        homes: Sequence[str | Path | Home] | None = None,
        weights: ArrayLike | None = None,
        info_keys: str | None = None,
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode: there is no {render_mode!r}. Use 'ansi' or 'rgb_array'.")
        self.batch = Batch(1, Task.of(home, prices, split, family, homes, weights), control, replay, info_keys)
        self.action_space = self.batch.control.space
        self.observation_space = self.batch.observer.space
        self.render_mode, self.info_keys = render_mode, self.batch.info_keys
        self._seeded_from: np.random.Generator | None = None
        self._history: list[Step] = []
        self._first_device_states = self.batch.device_states.copy()

    @property
    def home(self) -> Home:
        """The home being played, with today's prices."""
        return self.batch.today()

    @property
    def state(self) -> State:
        """The state now, as a policy would be shown it."""
        return self.batch.state().take(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: Seeds this episode's chance, and that of the following ones.
            options: Choose the day; see above.

        Returns:
            The observation and `info`.
        """
        super().reset(seed=seed)
        if self.np_random is not self._seeded_from:
            self._seeded_from = self.np_random
            self.batch.seed(0, self.np_random)
        observation = self.batch.reset(options)[0]
        self._history, self._first_device_states = [], self.batch.device_states.copy()
        return observation, self._info(self.batch.opening())

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play one slot.

        Args:
            action: One from `action_space`.

        Returns:
            The observation, the reward in cents, whether the episode is over, False, and `info`.
        """
        batch = self.batch
        if self._np_random is not self._seeded_from and not batch.over:
            self._seeded_from = self.np_random
            batch.redraw(self.np_random)
        observations, outcome = batch.step(action)
        info = self._info(outcome)
        if self.render_mode:
            self._history.append(batch.last_step(outcome))
        return observations[0], -CENTS * info["cost"], batch.over > 0, False, info

    def _info(self, outcome: np.ndarray) -> dict[str, Any]:
        batch = self.batch
        info: dict[str, Any] = dict(zip(batch.fields, outcome.ravel().tolist(), strict=False))
        info |= batch.clock(batch.steps.item())
        for key, values in batch.arrays_for_info():
            info[key] = values[0]
        return info

    def action_masks(self) -> np.ndarray:
        """The legal actions as booleans, in the layout that MaskablePPO takes."""
        return self.batch.masks()[0]

    def render(self) -> Any:
        """The episode so far: a table as text, or a picture as an array of pixels."""
        if self.render_mode is None:
            gym.logger.warn("Nothing to render: make the env with render_mode='ansi' or 'rgb_array'.")
            return None
        trace = Trace.of(self.home, self._first_device_states, self._history)
        if self.render_mode == "ansi":
            return trace.text()
        from paces_env.simulation.render import day_pixels

        return day_pixels(trace)
