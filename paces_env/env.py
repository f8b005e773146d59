"""`SmartHomeEnv`, the Gymnasium environment that simulates one home at a time."""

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
    """Schedule a home's appliances and battery to minimise cost, while keeping the meter inside any privacy band.

    An episode lasts the home's `days`, by default one. A day has T time slots, and the home has N deferrable
    appliances. The household's uncontrollable load, called usage, is stochastic, and solar generation and prices may be
    too. The privacy band is a range of meter readings; energy outside it is called excess, and is penalised.

    ## Action Space

    | `control` | Space | Meaning |
    |---|---|---|
    | "setpoint" | `Box(-1, 1, (N+1,))` | Above 0 starts appliance i. The last entry is the setpoint: a target meter reading from the band's bottom (-1) to its top (1). |
    | "discrete" | `Discrete(9 * 2**N)` | `9 * starts + level`: bit i of `starts` starts appliance i, and `level` is one of 9 setpoints across the band. |
    | "battery" | `MultiDiscrete([2]*N + [moves])` | Which appliances start, and the battery's move in charge steps, where 0 is its fastest discharge. |
    | "wide" | `Box`, as "setpoint" | The last entry runs from -2 to 2. Beyond ±1 the target leaves the band, linearly up to the largest feasible move. |

    With D devices, an action also picks one option for each device, between the appliances' entries and the battery's.
    "setpoint" has D more entries, each with its range divided evenly among that device's options, and "battery" has D
    more choices. "discrete" is `9 * (starts + 2**N * options) + level`, where `options` is a mixed-radix index with the
    first device as its lowest digit.

    Without a privacy band, the setpoint selects one of an inverter's modes, with linear ramps between them. Within ±0.2
    the battery holds the meter at zero (self-consumption). From 0.4 to 0.6 it stores any surplus but does not
    discharge, and at 1 it charges at full power. From -0.4 to -0.6 it covers the load but stores nothing, and at -1 it
    discharges at full power. The battery keeps the meter under any import limit, if it can.

    Given a setpoint, the battery takes the nearest feasible move that keeps the meter in the band, or else the move
    with the least excess. An infeasible start is ignored, and an appliance that is still waiting at its latest start is
    started. A pausable appliance must be requested in each slot in which it should run. Setpoints out of range and
    infeasible battery moves are clipped.

    ## Observation Space

    | Entries | Meaning |
    |---|---|
    | T | The slot, one-hot. All zero once the day is over. |
    | N | The share of each appliance's run that is done. |
    | N | 1 where the appliance can start or resume now. |
    | 1 | The battery's state of charge, from -1 (empty) to 1 (full). |
    | 2 | How near the battery is to empty, and to full: 8 / (8 + steps away). |
    | 1 | This slot's usage divided by the model's greatest usage. |
    | 1 | The usage state's index divided by the greatest index. |
    | 2 | With solar only: the solar generation and its state's index, scaled like usage. |
    | 2 | With random prices only: the price and its state's index, scaled like usage. |
    | 1 | With several `days` only: the day, from 0 (the first) to 1 (the last). |
    | | For each device, its state's index divided by the greatest index, which for a heater is its temperature across `range_c`. A car adds whether it is plugged in, and whether it needs anything. A device of your own with up to 32 states adds them one-hot. |
    | 2 + T | With `prices` only. For a day whose mean absolute price is s: log(s / the home's own mean absolute price), (leftover price − mean) / s, then 2 (price − mean) / s for this slot and each one ahead, padded with zeros. |

    ## Rewards

    The reward is −100 × (bill + penalties for excess and overload + battery wear + devices' costs − leftover price ×
    charge gained), so an episode's return is minus its cost in cents. Overload is energy over the import limit. The
    leftover price, `leftover_per_kwh`, is the terminal value of stored energy. It is credited at each step, so there is
    no separate terminal reward.

    ## Starting State

    An episode starts in slot 0, with no appliance started and the battery at its `initial_wh`. The states of usage,
    solar, prices and devices are sampled from their initial distributions. With `prices` or `family`, the day's prices
    or the whole home are sampled first.

    `reset(options=...)` can fix the episode instead: `usage_states`, `solar_states` and `price_states` (a state for
    each slot), `device_draws` (the devices' uniform random numbers, as in a certificate), `day` (a row of `replay`) or
    `home` (an index into the split; `price_day` is another name for it).

    ## Episode End

    An episode is `terminated` after its last slot. It is never `truncated`.

    ## Information

    After a step, `info` has `slot` (the one just simulated), `appliances_wh`, `usage_wh`, `battery_wh`, `meter_wh`,
    `excess_wh`, `charge_wh`, `price_per_kwh`, `bill` and `cost`. `cost` is the stage cost in money. It is not a
    constraint cost as in safe RL; for that, use `excess_wh`. Those keys are the set `info_keys="paper"`.

    "whole-home" adds `solar_wh`, `spilled_wh` (curtailed solar), `overload_wh`, `export_per_kwh` and `wear`. A home
    with several days adds `day`. "devices" adds `devices_wh`, `device_cost` and `device_readings`, with an entry for
    each device: a heater's temperature, the Wh that a car needs (-1 while it is away), or any other device's state.

    The two discrete controls add `action_mask` (int8, never empty). It equals `action_masks()`, except that with
    control="battery" it also allows a discharge that only the export limit would clip. A reset gives the same keys:
    `slot` is -1, `charge_wh` is the initial state of charge, and the other values are 0.

    A copy of the env has the same random future as the original. If you give the copy a new `np_random`, it resamples
    the rest of the day from the home's model, as a tree search needs.

    ## Arguments

    Pass any of these to `gym.make`, as in `gym.make("PACES-v0", control="discrete")`.

    Args:
        home: A preset's name, the path of a home file, or a `Home`.
        control: "setpoint", "discrete", "battery" or "wide"; see Action Space.
        render_mode: "ansi" or "rgb_array".
        prices: "model", a price file, a DataFrame or Series of prices by time, the result of `read_prices`, or an
            array of days. Each episode then draws its own prices.
        split: Which of those days, or of the task's homes, to draw from: "train", "validation" or "test".
        replay: Real days to draw usage from: a path, a DataFrame or Series of readings by time, the result of
            `read_usage`, or watts of shape (days, T).
        family: A task with many homes: "heat", as in `PACES-Heat-v0`, or "households", as in `PACES-Homes-v0`. Each
            episode then draws one of the task's homes, in place of `home`, and the end of each observation describes
            it.
        homes: With a `family`, your own list in place of its homes. They must be alike in slots, chains, appliances
            and devices.
        weights: The relative probability of drawing each home, or each day of `prices`. By default all are equal.
        info_keys: "paper", "whole-home" or "devices"; see Information. The default is the first that covers the home.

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
        """The `Home` that the current episode simulates, with this episode's prices."""
        return self.batch.today()

    @property
    def state(self) -> State:
        """The current MDP state, in the form that a planner's policy receives."""
        return self.batch.state().take(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start a new episode.

        Args:
            seed: Seeds the randomness of this episode and of the following ones.
            options: Fixes parts of the episode, such as `usage_states`; see Starting State in the class's docstring.

        Returns:
            The observation and `info`.
        """
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        if self.np_random is not self._seeded_from:
            self._seeded_from = self.np_random
            self.batch.seed(0, self.np_random)
        observation = self.batch.reset(options)[0]
        self._history, self._first_device_states = [], self.batch.device_states.copy()
        return observation, self._info(self.batch.opening())

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Apply an action and simulate one time slot.

        Args:
            action: An action from `action_space`.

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
        """Return a boolean mask of the actions that are feasible now, in the layout that MaskablePPO takes."""
        return self.batch.masks()[0]

    def render(self) -> Any:
        """Render the episode so far: a text table for "ansi", or an array of pixels for "rgb_array"."""
        if self.render_mode is None:
            gym.logger.warn("Nothing to render: make the env with render_mode='ansi' or 'rgb_array'.")
            return None
        trace = Trace.of(self.home, self._first_device_states, self._history)
        if self.render_mode == "ansi":
            return trace.text()
        from paces_env.simulation.render import day_pixels

        return day_pixels(trace)
