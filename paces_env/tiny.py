"""`PACES-Tiny-v0`: a tabular environment with a full transition table, like Gymnasium's toy-text environments."""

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
    """A state of the tabular environment in readable form, as `TinyEnv.describe` returns it.

    Attributes:
        slot: The slot, from 0.
        progress: The slots that each appliance has run; 0 is waiting.
        charge_wh: The battery's state of charge.
        usage_w: This slot's uncontrollable load.
        price_per_kwh: This slot's price.
    """

    slot: int
    progress: tuple[int, ...]
    charge_wh: float
    usage_w: float
    price_per_kwh: float


class WholeSituation(NamedTuple):
    """A readable state of the tabular environment, for a home with solar, devices or several days.

    It has the five fields of `Situation`, followed by the solar power, the devices' states and the day.
    """

    slot: int
    progress: tuple[int, ...]
    charge_wh: float
    usage_w: float
    price_per_kwh: float
    solar_w: float
    device_states: tuple[int, ...]
    day: int


def _numbering(home: Home) -> tuple[tuple[int, ...], int]:
    """Return the size of each component of a tabular state, and the number of discrete actions.

    The components are the time step, each appliance's progress, the devices' joint state, the state of charge and the
    exogenous state.
    """
    rules, devices, progress = home.rules, home.mdp.devices, (a.slots + 1 for a in home.appliances)
    shape = (home.steps, *progress, devices.state_count, rules.top + 1, int(home.exogenous.sizes.max()))
    return shape, (rules.max_down + rules.max_up + 1) * devices.option_count << len(home.appliances)


def table_entries(home: Home) -> int:
    """Return an upper bound on the number of entries in a home's transition table `P`, without building the table."""
    shape, actions = _numbering(home)
    max_branches = math.prod(int(np.count_nonzero(device.transitions, axis=-1).max()) for device in home.devices)
    return math.prod(shape) * actions * shape[-1] * max_branches


class TinyEnv(gym.Env[Any, Any]):
    """A tabular environment for a small home, with integer states and actions and the dynamics of `SmartHomeEnv`.

    ## Action Space

    `Discrete`: one integer encodes which appliances to start, the battery's move in charge steps, and any devices'
    options. `action_of(starts, move)` encodes an action and `decision_of(action)` decodes one. Infeasible starts are
    ignored and infeasible moves are clipped; `action_of` warns of a move that the battery could never make.

    ## Observation Space

    `Discrete`: one integer encodes the time slot, each appliance's progress, the battery's state of charge and the
    usage state. Where the home has them, it also encodes the day, each device's state, and the solar and price states.
    `describe(state)` decodes it. The last integer is the terminal state, and some integers are unreachable.

    ## Rewards

    The reward is minus the slot's cost in cents, as in `SmartHomeEnv`.

    ## Starting State

    The first state is sampled from `initial_state_distrib`.

    ## Episode End

    An episode is `terminated` after `home.steps` steps. It is never `truncated`.

    ## Transition Table

    `P[state][action]` lists `(probability, next_state, reward, terminated)`.

    ## Arguments

    Pass either of these to `gym.make("PACES-Tiny-v0", ...)`.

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
        self.home = home = load_home(home)
        supported = EVERY_FEATURE - {Feature.DAY_TYPES}
        check_supported(home.features, supported, f"{home.name}: PACES-Tiny-v0", "Use planners.mdp on PACES-v0.")
        self.render_mode = render_mode
        fix = "Use PACES-v0, or a smaller home."
        limits.check_size("home: entries of P", table_entries(home), MAX_TABLE_ENTRIES, fix)
        self._shape, actions = _numbering(home)
        self.end = math.prod(self._shape)
        self._moves = home.rules.max_down + home.rules.max_up + 1
        self.observation_space = gym.spaces.Discrete(self.end + 1)
        self.action_space = gym.spaces.Discrete(actions)
        self.initial_state_distrib = np.zeros(self.end + 1)
        _, first, probabilities = home.mdp.reached(home.mdp.initial)
        self.initial_state_distrib[self.numbers_of(first)] = probabilities
        self._first = first.take(np.array([0]))
        self._table: dict[int, dict[int, list[tuple[float, int, float, bool]]]] = {}
        for step in range(home.steps):
            self._tabulate(step, actions)
        self._table[self.end] = {action: [(1.0, self.end, 0.0, True)] for action in range(actions)}
        self.P = self._table
        self.s = self.end
        self._history: list[tuple[int, int, int]] = []
        self._logbook = Logbook()

    def paces_setting(self) -> Setting:
        return Setting(Task(self.home, Split((self.home,))), "table", 1)

    def paces_split(self, split: str) -> None:
        return None  # A single home has no train, validation or test split.

    def paces_played(self, reader: str, more: bool = True) -> list[LoggedStep]:
        return self._logbook.take(reader, more)

    def _tabulate(self, step: int, actions: int) -> None:
        """Fill the transition table `P` for all states of one time step.

        An integer that encodes no valid state leads straight to the terminal state.
        """
        mdp, each = self.home.mdp, self.end // self.home.steps
        numbers, chosen = np.divmod(np.arange(step * each * actions, (step + 1) * each * actions), actions)
        state = self.states_of(numbers)
        effect = mdp.step(state, self.decision_of(chosen))
        rewards = (-CENTS * effect.outcome.cost).tolist()
        branches = [list[Any]() for _ in numbers]
        valid = np.flatnonzero(numbers % self._shape[-1] < mdp.exogenous.sizes[state.slot])
        if step + 1 < self.home.steps:
            rows, following, probabilities = mdp.transitions(state.take(valid), effect.take(valid))
            columns = valid[rows].tolist(), probabilities.tolist(), self.numbers_of(following).tolist()
            for row, probability, number in zip(*columns, strict=True):
                branches[row].append((probability, number, rewards[row], False))
        for number, action, own, reward in zip(numbers.tolist(), chosen.tolist(), branches, rewards, strict=True):
            self._table.setdefault(number, {})[action] = own or [(1.0, self.end, reward, True)]

    def states_of(self, numbers: np.ndarray) -> State:
        """Decode integer observations into a batch of MDP states.

        Args:
            numbers: Observations, all of one slot.
        """
        mdp, digits = self.home.mdp, np.column_stack(np.unravel_index(numbers, self._shape))
        devices, levels, exogenous_states = digits[:, -3:].T
        return mdp.state(
            int(digits[0, 0]), digits[:, 1:-3], mdp.devices.digits(STATES, devices), exogenous_states, levels
        )

    def numbers_of(self, state: State) -> np.ndarray:
        """Encode a batch of MDP states as integer observations.

        Args:
            state: A batch of states.
        """
        mdp, steps = self.home.mdp, np.full_like(state.level, state.day * self.home.slots + state.slot)
        devices = mdp.devices.number(STATES, device_states_of(state.batch())).reshape(steps.shape)
        digits = steps, *state.progress.T, devices, state.level, mdp.exogenous.number_of(state)
        return np.ravel_multi_index(digits, self._shape)

    def describe(self, state: int) -> Any:
        """Decode an integer observation into a readable `Situation`.

        For a home with solar, devices or several days, the result has three more fields: `solar_w`, `device_states` and
        `day`.

        Args:
            state: An observation.

        Raises:
            InputError: If `state` is the terminal state, or out of range.
        """
        if not 0 <= state < self.end:
            raise InputError(f"state: {state} is terminal or out of range. Give 0 to {self.end - 1}.")
        home = self.home
        step, *progress, devices, level, number = map(int, np.unravel_index(state, self._shape))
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
        """Decode an integer action into a `Decision`: the appliance starts, the battery's move and any device options.

        Args:
            action: An action from `action_space`, or an array of them.
        """
        chosen, move = np.divmod(action, self._moves)
        n = len(self.home.appliances)
        starts = np.asarray(chosen)[..., None] >> np.arange(n) & 1
        options = self.home.mdp.devices.digits(OPTIONS, chosen >> n)
        return Decision(starts > 0, move - self.home.rules.max_down, options=options)

    def action_of(self, starts: ArrayLike, move: ArrayLike, *, options: ArrayLike | None = None) -> int:
        """Encode appliance starts, a battery move and any device options as one integer action.

        Args:
            starts: A flag for each appliance.
            move: The battery's move in charge steps, which is clipped to its power limits.
            options: The index of each device's action, such as a power level, if the home has devices.
        """
        rules = self.home.rules
        decision = Decision(np.array(starts), np.array(move), options=options)
        (flags,), (steps,) = decision = decision_for(self.home, self._first, decision)
        # A planner's batch may exceed the limits on purpose, but a single number that does is probably in watts.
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
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        sums = self.initial_state_distrib.cumsum()
        self.s = int(sums.searchsorted(self.np_random.random() * sums[-1], "right"))
        self._history = []
        return self.s, {"prob": float(self.initial_state_distrib[self.s])}

    def step(self, action: Any) -> tuple[int, float, bool, bool, dict[str, Any]]:
        if self.s == self.end:
            raise ResetNeeded("The day is over, or has not begun. Call reset() before step().")
        try:
            branches = self._table[self.s][action.item() if isinstance(action, np.ndarray) else action]
        except (KeyError, TypeError, ValueError):
            raise InputError(f"action: {action!r} is malformed or NaN. Give one from {self.action_space}.") from None
        before = self.s
        action = int(np.ravel(action)[0]) if isinstance(action, np.ndarray) else int(action)
        draw = self.np_random.random()
        for branch in branches:
            draw -= branch[0]
            if draw < 0:
                break
        probability, self.s, reward, terminated = branch
        self._history.append((before, action, self.s))
        if self._logbook.unread:
            only = np.zeros(1, np.int64)
            self._logbook.add(LoggedStep(*self._step_of(before, action, self.s), only, only, True, True))
        return self.s, reward, terminated, False, {"prob": probability}

    def _step_of(self, before: int, action: int, after: int) -> tuple[State, Step]:
        """Rebuild the MDP state and the decision's effect from one integer transition (state, action, next state).

        The terminal state encodes no device states, so on the last step the devices keep their previous ones.
        """
        state = self.states_of(np.array([before]))
        following = state if after == self.end else self.states_of(np.array([after]))
        effect = self.home.mdp.step(state, self.decision_of(np.array([action])))
        return state, effect._replace(device_states=device_states_of(following))

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("Nothing to render: make the env with render_mode='ansi'.")
            return None
        steps_taken = [self._step_of(*each) for each in self._history]
        trace = Trace.of(
            self.home, steps_taken[0][0].device_states if steps_taken else None, [effect for _, effect in steps_taken]
        )
        if self.render_mode == "rgb_array":
            from paces_env.simulation.render import day_pixels

            return day_pixels(trace)
        text = trace.text()
        return text if self.s == self.end else f"{text}now: {self.describe(self.s)}\n"
