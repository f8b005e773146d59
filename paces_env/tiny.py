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
from paces_env.home.features import EVERY_FEATURE, Feature, check_supported
from paces_env.home.home import Home
from paces_env.home.state import Decision, State
from paces_env.home_file.loading import load_home
from paces_env.simulation.batch import CENTS
from paces_env.simulation.dynamics import checked_decision, step, take_step
from paces_env.simulation.logbook import Logbook, Played, Setting
from paces_env.simulation.trace import Trace

__all__ = ["Situation", "TinyEnv"]

MAX_TABLE_ENTRIES = 500_000
SUPPORTS = EVERY_FEATURE - {Feature.SOLAR, Feature.RANDOM_PRICES, Feature.RUN_ORDER, Feature.DAYS, Feature.DEVICES}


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


def _numbering(home: Home) -> tuple[tuple[int, ...], int]:
    """The range of each of a state's digits, and how many actions there are."""
    rules = home.rules
    shape = (home.slots, *(a.slots + 1 for a in home.appliances), rules.top + 1, len(home.usage.initial))
    return shape, (rules.max_down + rules.max_up + 1) << len(home.appliances)


def table_entries(home: Home) -> int:
    """The most entries that a home's `P` can have, found without building it."""
    shape, actions = _numbering(home)
    return math.prod(shape) * actions * shape[-1]


class TinyEnv(gym.Env[Any, Any]):
    """A small home with numbered states and actions, under the same rules and rewards as `SmartHomeEnv`.

    ## Observations

    `Discrete`: the slot, each appliance's progress, the charge level and the usage state, as one number.
    `describe(state)` spells it out. The last number is the end of the day, and some cannot occur.

    ## Actions

    `Discrete`: which appliances to start, and the battery's move in steps. `action_of(starts, move)` and
    `decision_of(action)` convert. Impossible starts are ignored and impossible moves are clipped;
    `action_of` warns of a move that the battery could never make.

    ## The model

    `P[state][action]` lists `(probability, next_state, reward, terminated)`, and `initial_state_distrib`
    is where a day begins. A day lasts `home.slots` steps.

    Args:
        home: Any small home: a preset's name, the path of a home file, or a `Home`.
        render_mode: "ansi" or "rgb_array".

    Raises:
        InputError: If the home is too large for a table, or has a feature that the table cannot hold.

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
        usage = home.usage
        check_supported(home.features, SUPPORTS, "home: the table of PACES-Tiny-v0", "Use PACES-v0.")
        fix = "Use PACES-v0, or a smaller home."
        limits.check_size("home: entries of P", table_entries(home), MAX_TABLE_ENTRIES, fix)
        self._shape, actions = _numbering(home)
        self.end, self._moves = math.prod(self._shape), actions >> len(home.appliances)
        self.observation_space, self.action_space = gym.spaces.Discrete(self.end + 1), gym.spaces.Discrete(actions)
        self.initial_state_distrib = np.zeros(self.end + 1)
        first = np.ravel_multi_index((0, *[0] * len(home.appliances), home.battery.initial_level, 0), self._shape)
        self.initial_state_distrib[first : first + len(usage.initial)] = usage.initial
        self._table = {self.end: {action: [(1.0, self.end, 0.0, True)] for action in range(actions)}}
        for t in range(home.slots):
            self._tabulate(t, actions)
        self.P = self._table = dict(sorted(self._table.items()))
        self.s = self.end
        self._played: list[tuple[int, int]] = []
        self._logbook = Logbook()

    def paces_setting(self) -> Setting:
        return Setting(self.home, "table", 1)

    def paces_split(self, split: str) -> None:
        return None  # Its prices have no splits.

    def paces_played(self, reader: str, more: bool = True) -> list[Played]:
        return self._logbook.take(reader, more)

    def _tabulate(self, slot: int, actions: int) -> None:
        each = self.end // self.home.slots
        numbers, chosen = np.divmod(np.arange(slot * each * actions, (slot + 1) * each * actions), actions)
        state = self.states_of(numbers)
        progress, levels, outcome = step(self.home, state, self.decision_of(chosen))
        last = slot + 1 == self.home.slots
        following = self.numbers_of(State(min(slot + 1, self.home.slots - 1), progress, levels, 0 * levels, levels))
        columns = (numbers, chosen, state.usage_state, following, -CENTS * outcome.cost)
        for number, action, u, after, reward in zip(*(column.tolist() for column in columns), strict=True):
            row = [] if last else self.home.usage.transitions[slot, u].tolist()
            branches = [(chance, after + v, reward, False) for v, chance in enumerate(row) if chance]
            self._table.setdefault(number, {})[action] = branches or [(1.0, self.end, reward, True)]

    def states_of(self, numbers: np.ndarray) -> State:
        """The batch of states behind some numbers.

        Args:
            numbers: Observations, all of one slot.
        """
        fields = np.column_stack(np.unravel_index(numbers, self._shape))
        slot = int(fields[0, 0])
        return State(slot, fields[:, 1:-2], fields[:, -2], fields[:, -1], self.home.usage_wh[slot, fields[:, -1]])

    def numbers_of(self, state: State) -> np.ndarray:
        """The observation of each state.

        Args:
            state: A batch.
        """
        fields = (np.full_like(state.level, state.slot), *state.progress.T, state.level, state.usage_state)
        return np.ravel_multi_index(fields, self._shape)

    def describe(self, state: int) -> Situation:
        """A state in plain terms.

        Args:
            state: An observation.

        Raises:
            InputError: If it is the end of the day, or out of range.
        """
        if not 0 <= state < self.end:
            raise InputError(f"state: {state} is no moment of the day. Give 0 to {self.end - 1}.")
        slot, *progress, level, u = map(int, np.unravel_index(state, self._shape))
        home = self.home
        usage_w = float(home.usage.levels_w[slot, u])
        return Situation(slot, tuple(progress), level * home.battery.step_wh, usage_w, home.prices_per_kwh[slot])

    def decision_of(self, action: Any) -> Decision:
        """The starts and the move that an action asks for.

        Args:
            action: One from `action_space`, or an array of them.
        """
        chosen, move = np.divmod(action, self._moves)
        starts = np.asarray(chosen)[..., None] >> np.arange(len(self.home.appliances)) & 1
        return Decision(starts > 0, move - self.home.rules.max_down)

    def action_of(self, starts: ArrayLike, move: ArrayLike) -> int:
        """The action that asks for a decision.

        Args:
            starts: A flag for each appliance.
            move: The battery's move in steps, which is clipped to its rates.
        """
        rules = self.home.rules
        (flags,), (steps,) = checked_decision(Decision(np.array(starts), np.array(move)), 1, len(rules.timing))
        # A planner's batch may overshoot on purpose. A number written by hand has more likely the wrong unit.
        if np.ndim(move) == 0 and not -rules.max_down <= steps <= rules.max_up:
            warnings.warn(
                f"move: clipped to {-rules.max_down} to +{rules.max_up}. "
                f"It counts steps of {self.home.battery.step_wh:g} Wh, not watts.",
                stacklevel=2,
            )
        chosen = sum(1 << i for i, flag in enumerate(flags) if flag)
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
        self._played.append((self.s, int(np.ravel(action)[0]) if isinstance(action, np.ndarray) else int(action)))
        if self._logbook.unread:
            state = self.states_of(np.array([self.s])).batch()
            effect = take_step(self.home, state, self.decision_of(self._played[-1][1]))
            self._logbook.add(Played(state, effect, np.zeros(1, np.int64), True, True))
        draw = self.np_random.random()
        for branch in branches:
            draw -= branch[0]
            if draw < 0:
                break
        chance, self.s, reward, terminated = branch
        return self.s, reward, terminated, False, {"prob": chance}

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("Nothing to render: make the env with render_mode='ansi'.")
            return None
        played = [take_step(self.home, self.states_of(np.array([s])), self.decision_of(a)) for s, a in self._played]
        trace = Trace.of(self.home, None, played)
        if self.render_mode == "rgb_array":
            from paces_env.simulation.render import day_pixels

            return day_pixels(trace)
        text = trace.text()
        return text if self.s == self.end else f"{text}now: {self.describe(self.s)}\n"
