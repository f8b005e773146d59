"""A tabular environment in the form of Gymnasium's toy-text ones."""

import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from paces_env import limits
from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.home_file.loading import load_home
from paces_env.mdp.devices import OPTIONS, STATES
from paces_env.mdp.state import Decision, State, Step, device_states_of, options_of
from paces_env.simulation.batch import CENTS
from paces_env.simulation.dynamics import decision_for
from paces_env.simulation.logbook import Logbook, LoggedStep, Setting
from paces_env.simulation.trace import Trace
from paces_env.tasks.task import Split, Task

__all__ = ["Situation", "TinyEnv"]

MAX_TABLE_ENTRIES = 500_000


class Situation(NamedTuple):
    """A state in plain terms.

    Attributes:
        slot: The slot, from 0.
        progress: The slots that each appliance has run; 0 is waiting.
        charge_wh: The battery's charge.
        usage_w: This slot's usage.
        price_per_kwh: This slot's price.
    """

    slot: int
    progress: tuple[int, ...]
    charge_wh: float
    usage_w: float
    price_per_kwh: float


class WholeSituation(NamedTuple):
    """A `Situation` of a home with solar, devices or several days, with those in its last three fields."""

    slot: int
    progress: tuple[int, ...]
    charge_wh: float
    usage_w: float
    price_per_kwh: float
    solar_w: float
    device_states: tuple[int, ...]
    day: int


def _numbering(home: Home) -> tuple[tuple[int, ...], int]:
    """The range of each of a state's digits, and how many actions there are."""
    rules, devices, progress = home.rules, home.mdp.devices, (a.slots + 1 for a in home.appliances)
    shape = (home.steps, *progress, devices.state_count, rules.top + 1, int(home.exogenous.sizes.max()))
    return shape, (rules.max_down + rules.max_up + 1) * devices.option_count << len(home.appliances)


def table_entries(home: Home) -> int:
    """The most entries that a home's `P` can have, found without building it."""
    shape, actions = _numbering(home)
    ways = math.prod(int(np.count_nonzero(device.transitions, axis=-1).max()) for device in home.devices)
    return math.prod(shape) * actions * shape[-1] * ways


class TinyEnv(gym.Env[Any, Any]):
    """A small home with numbered states and actions, under the same rules and rewards as `SmartHomeEnv`.

    ## Observations

    `Discrete`: the slot, each appliance's progress, the charge level and the usage state, as one number.
    Where the home has them, the number also holds the day, each device's state, and the solar and price states.
    `describe(state)` spells it out. The last number is the end of the day, and some cannot occur.

    ## Actions

    `Discrete`: which appliances to start, the battery's move in steps, and any devices' options.
    `action_of(starts, move)` and `decision_of(action)` convert. Impossible starts are ignored and impossible moves are
    clipped; `action_of` warns of a move that the battery could never make.

    ## The model

    `P[state][action]` lists `(probability, next_state, reward, terminated)`, and `initial_state_distrib`
    is where a day begins. An episode lasts `home.steps` steps.

    Args:
        home: Any small home: a preset's name, the path of a home file, or a `Home`.
        render_mode: "ansi" or "rgb_array".

    Raises:
        InputError: If the home is too large for a table.

    Example:
        >>> env = gym.make("PACES-Tiny-v0").unwrapped
        >>> env.describe(env.reset(seed=0)[0]).progress
        (0, 0)
    """

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 2}  # noqa: RUF012

    def __init__(self, home: str | Path | Home = "tiny", render_mode: str | None = None) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode: there is no {render_mode!r}. Use 'ansi' or 'rgb_array'.")
        self.home, self.render_mode = (home := load_home(home)), render_mode
        fix = "Use PACES-v0, or a smaller home."
        limits.check_size("home: entries of P", table_entries(home), MAX_TABLE_ENTRIES, fix)
        self._shape, actions = _numbering(home)
        self.end, self._moves = math.prod(self._shape), home.rules.max_down + home.rules.max_up + 1
        self.observation_space, self.action_space = gym.spaces.Discrete(self.end + 1), gym.spaces.Discrete(actions)
        self.initial_state_distrib = np.zeros(self.end + 1)
        _, first, probabilities = home.mdp.reached(home.mdp.initial)
        self.initial_state_distrib[self.numbers_of(first)], self._first = probabilities, first.take(np.array([0]))
        self._table: dict[int, dict[int, list[tuple[float, int, float, bool]]]] = {}
        for step in range(home.steps):
            self._tabulate(step, actions)
        self._table[self.end] = {action: [(1.0, self.end, 0.0, True)] for action in range(actions)}
        self.P, self.s = self._table, self.end
        self._played: list[tuple[int, int, int]] = []
        self._logbook = Logbook()

    def paces_setting(self) -> Setting:
        return Setting(Task(self.home, Split((self.home,))), "table", 1)

    def paces_split(self, split: str) -> None:
        return None  # Its prices have no splits.

    def paces_played(self, reader: str, more: bool = True) -> list[LoggedStep]:
        return self._logbook.take(reader, more)

    def _tabulate(self, step: int, actions: int) -> None:
        """Add the rows of `P` for one step. A number that is no state of that step ends the episode."""
        mdp, each = self.home.mdp, self.end // self.home.steps
        numbers, chosen = np.divmod(np.arange(step * each * actions, (step + 1) * each * actions), actions)
        state = self.states_of(numbers)
        effect = mdp.step(state, self.decision_of(chosen))
        rewards, branches = (-CENTS * effect.outcome.cost).tolist(), [list[Any]() for _ in numbers]
        live = np.flatnonzero(numbers % self._shape[-1] < mdp.exogenous.sizes[state.slot])
        if step + 1 < self.home.steps:
            rows, following, probabilities = mdp.transitions(state.take(live), effect.take(live))
            columns = live[rows].tolist(), probabilities.tolist(), self.numbers_of(following).tolist()
            for row, probability, number in zip(*columns, strict=True):
                branches[row].append((probability, number, rewards[row], False))
        for number, action, own, reward in zip(numbers.tolist(), chosen.tolist(), branches, rewards, strict=True):
            self._table.setdefault(number, {})[action] = own or [(1.0, self.end, reward, True)]

    def states_of(self, numbers: np.ndarray) -> State:
        """The batch of states behind some numbers.

        Args:
            numbers: Observations, all of one slot.
        """
        mdp, digits = self.home.mdp, np.column_stack(np.unravel_index(numbers, self._shape))
        devices, levels, exogenous_states = digits[:, -3:].T
        return mdp.state(
            int(digits[0, 0]), digits[:, 1:-3], mdp.devices.digits(STATES, devices), exogenous_states, levels
        )

    def numbers_of(self, state: State) -> np.ndarray:
        """The observation of each state.

        Args:
            state: A batch.
        """
        mdp, steps = self.home.mdp, np.full_like(state.level, state.day * self.home.slots + state.slot)
        devices = mdp.devices.number(STATES, device_states_of(state.batch())).reshape(steps.shape)
        digits = steps, *state.progress.T, devices, state.level, mdp.exogenous.number_of(state)
        return np.ravel_multi_index(digits, self._shape)

    def describe(self, state: int) -> Any:
        """A state in plain terms, as a `Situation`. For a home with solar, devices or several days, it has three more
        fields: `solar_w`, `device_states` and `day`.

        Args:
            state: An observation.

        Raises:
            InputError: If it is the end of the day, or out of range.
        """
        if not 0 <= state < self.end:
            raise InputError(f"state: {state} is no moment of the day. Give 0 to {self.end - 1}.")
        home, (step, *progress, devices, level, number) = self.home, map(int, np.unravel_index(state, self._shape))
        day, slot = divmod(step, home.slots)
        states = zip(home.exogenous.chains, home.exogenous.states(slot, number), strict=True)
        shown = {chain.ARGUMENT: float(chain.levels[slot, own]) for chain, own in states}
        price_per_kwh = shown.get("price_per_kwh", home.prices_per_kwh[slot])
        plain = Situation(slot, tuple(progress), level * home.battery.step_wh, shown["usage_w"], price_per_kwh)
        if not (home.solar or home.devices or home.days > 1):
            return plain
        device_states = tuple(home.mdp.devices.digits(STATES, devices).tolist())
        return WholeSituation(*plain, shown.get("solar_w", 0.0), device_states, day)

    def decision_of(self, action: Any) -> Decision:
        """The starts, the move and any options that an action asks for.

        Args:
            action: One from `action_space`, or an array of them.
        """
        (chosen, move), n = np.divmod(action, self._moves), len(self.home.appliances)
        starts, options = (
            np.asarray(chosen)[..., None] >> np.arange(n) & 1,
            self.home.mdp.devices.digits(OPTIONS, chosen >> n),
        )
        return Decision(starts > 0, move - self.home.rules.max_down, options=options)

    def action_of(self, starts: ArrayLike, move: ArrayLike, *, options: ArrayLike | None = None) -> int:
        """The action that asks for a decision.

        Args:
            starts: A flag for each appliance.
            move: The battery's move in steps, which is clipped to its rates.
            options: An option for each device, if the home has any.
        """
        rules = self.home.rules
        decision = Decision(np.array(starts), np.array(move), options=options)
        (flags,), (steps,) = decision = decision_for(self.home, self._first, decision)
        # A planner's batch may overshoot on purpose. A number written by hand has more likely the wrong unit.
        if np.ndim(move) == 0 and not -rules.max_down <= steps <= rules.max_up:
            warnings.warn(
                f"move: clipped to {-rules.max_down} to +{rules.max_up}. "
                f"It counts steps of {self.home.battery.step_wh:g} Wh, not watts.",
                stacklevel=2,
            )
        chosen = int(self.home.mdp.devices.number(OPTIONS, options_of(decision))[0]) << len(flags)
        chosen += sum(1 << i for i, flag in enumerate(flags) if flag)
        return chosen * self._moves + int(np.clip(steps, -rules.max_down, rules.max_up)) + rules.max_down

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[int, dict[str, Any]]:
        super().reset(seed=seed)
        sums = self.initial_state_distrib.cumsum()
        self.s, self._played = int(sums.searchsorted(self.np_random.random() * sums[-1], "right")), []
        return self.s, {"prob": float(self.initial_state_distrib[self.s])}

    def step(self, action: Any) -> tuple[int, float, bool, bool, dict[str, Any]]:
        if self.s == self.end:
            raise ResetNeeded("The day is over, or has not begun. Call reset() before step().")
        try:
            branches = self._table[self.s][action.item() if isinstance(action, np.ndarray) else action]
        except (KeyError, TypeError, ValueError):
            raise InputError(f"action: {action!r} is malformed or NaN. Give one from {self.action_space}.") from None
        before, action = self.s, int(np.ravel(action)[0]) if isinstance(action, np.ndarray) else int(action)
        draw = self.np_random.random()
        for branch in branches:
            draw -= branch[0]
            if draw < 0:
                break
        probability, self.s, reward, terminated = branch
        self._played.append((before, action, self.s))
        if self._logbook.unread:
            only = np.zeros(1, np.int64)
            self._logbook.add(LoggedStep(*self._step_of(before, action, self.s), only, only, True, True))
        return self.s, reward, terminated, False, {"prob": probability}

    def _step_of(self, before: int, action: int, after: int) -> tuple[State, Step]:
        """A step that was taken. The end of an episode has no devices' states, so they are left as they were."""
        state = self.states_of(np.array([before]))
        following = state if after == self.end else self.states_of(np.array([after]))
        effect = self.home.mdp.step(state, self.decision_of(np.array([action])))
        return state, effect._replace(device_states=device_states_of(following))

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("Nothing to render: make the env with render_mode='ansi'.")
            return None
        played = [self._step_of(*each) for each in self._played]
        trace = Trace.of(self.home, played[0][0].device_states if played else None, [effect for _, effect in played])
        if self.render_mode == "rgb_array":
            from paces_env.simulation.render import day_pixels

            return day_pixels(trace)
        text = trace.text()
        return text if self.s == self.end else f"{text}now: {self.describe(self.s)}\n"
