"""Monte Carlo evaluation of any agent, by simulating it in the user's own env with all its wrappers."""

import dataclasses
import math
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from paces_env.errors import InputError
from paces_env.home.device import device_figures, mean_figures
from paces_env.home.home import Home
from paces_env.progress import Report, progress
from paces_env.simulation.days import Days, check_count, episodes_for
from paces_env.simulation.logbook import LoggedStep
from paces_env.simulation.trace import Trace
from paces_env.tasks.task import Split
from planners.agents import envs
from planners.agents.actor import Actor
from planners.agents.as_agent import as_agent
from planners.agents.view import joined_where_even, stacked, take
from planners.agents.wrappers import Stack, normalisers, statistics_held, unsettled
from planners.policy import Policy
from planners.scoring.regret import optimum_of
from planners.scoring.result import Result, Sample

DAYS = 2000
_MOST_SOLVED_DAYS = 400


class Episodes(NamedTuple):
    """The complete episodes that an agent ran in a user's env. Each array has one row for each episode."""

    days: Days
    trace: Trace
    homes: np.ndarray  # the index of each one's home in the split
    drawn_homes: bool
    by_model: bool

    @classmethod
    def of(cls, home: Home, logs: list[list[LoggedStep]], count: int) -> "Episodes":
        """Assemble the first `count` episodes from the step logs of one or more batches of envs."""
        days = Days.joined([Days.through(home, [each.state for each in log]) for log in logs]).take(slice(count))
        traces = [Trace.of(home, log[0].state.device_states, [each.effect for each in log]) for log in logs]
        homes = np.concatenate([log[0].homes for log in logs])[:count]
        drawn, by_model = all(log[0].drawn_homes for log in logs), all(each.by_model for log in logs for each in log)
        return cls(days, Trace.joined(traces, slice(count)), homes, drawn, by_model)

    def on(self, home: Home, rows: np.ndarray | slice = slice(None)) -> tuple[Trace, Days]:
        return dataclasses.replace(Trace.joined([self.trace], rows), home=home), self.days.take(rows)


class OwnEnv:
    """An agent together with the user's own env, in which it is simulated for scoring."""

    def __init__(self, agent: Any, env: Any, deterministic: bool = True, batched: bool = False) -> None:
        self.env, self.setting = env, envs.setting_of(env)
        acting = as_agent(agent, env) if isinstance(agent, Policy) else agent
        self.actor = Actor(acting, self.setting.control, deterministic, batched)
        self.stack = Stack.of(env, agent, self.setting.home.steps)
        for name, space in zip(("observation_space", "action_space"), envs.spaces_of(env), strict=True):
            own = getattr(agent, name, space)
            if hasattr(agent, "predict") and isinstance(own, gym.Space) and not _alike(own, space):
                raise InputError(
                    f"agent: its {name} has other bounds or another shape than this env's. "
                    "Give an env with the arguments and wrappers that it was trained with."
                )

    def poses(self, home: Home) -> bool:
        """Whether the env can simulate `home`: its task includes that home, and it is open and replays no days."""
        return self.setting.task.poses(home) and not self.setting.replays and not envs.is_gone(self.env)

    def simulate_on(
        self, home: Home, count: int, seed: int, report: Any, options: Any = None
    ) -> tuple[Trace, Days, bool]:
        """Simulate `count` episodes of the agent in `home`, and return the trajectories and their days.

        The third result says whether the days were sampled from the home's model, as the regret estimator requires.
        """
        with self.drawing_from(self.setting.task.only(home) if self.setting.task.draws else None):
            episodes = self.play(count, seed, report, options)
        return *episodes.on(home), episodes.by_model

    @contextmanager
    def drawing_from(self, drawn: Split | None) -> Iterator[None]:
        """Lock the env, and within this context make it draw its homes from the split `drawn`, if one is given."""
        with envs.lock_of(self.stack.layers[-1]), ExitStack() as undo:
            if drawn is not None:
                undo.callback(envs.ask, self.env, "paces_draw_from", self.setting.task.homes)
                envs.ask(self.env, "paces_draw_from", drawn)
            yield

    def play(self, count: int, seed: int, report: Report | None = None, options: Any = None) -> Episodes:
        """Simulate `count` episodes of the agent, each reset with `options`.

        Normaliser statistics are left unchanged.
        """
        check_count("days", count, 20 * self.setting.home.steps)
        reader, parts = uuid.uuid4().hex, []
        # Env i is seeded with seed + i, so neighbouring seeds would share most of their days.
        scattered = int(np.random.SeedSequence(seed).generate_state(1)[0] >> 1)
        if learning := unsettled(self.env, self.actor.agent, self.setting.home.steps):
            warnings.warn(
                "This env's normaliser has only begun to learn, and goes on while the agent runs. If the agent was "
                "trained under other statistics, give the env that it was trained in, or copy that one's obs_rms.",
                stacklevel=1,
            )
        try:
            held = statistics_held(normalisers(envs.every_layer(self.env)), learning)
            with held, nullcontext(report) if report else progress() as report:
                for done in range(0, count, self.setting.count):
                    parts += self._round(reader, None if done else scattered, options)
                    report("simulating episodes", min(done + self.setting.count, count), count)
        finally:
            envs.ask(self.env, "paces_played", reader, False)
        return Episodes.of(self.setting.home, parts, count)

    def _round(self, reader: str, seed: int | None, options: Any) -> list[list[LoggedStep]]:
        """Run the agent for one episode in every sub-env, and return the logs of their steps."""
        env, count, slots = self.env, self.setting.count, self.setting.home.steps
        envs.ask(env, "paces_played", reader)
        observations, over = envs.reset(env, seed, options), np.zeros(count, bool)
        self.actor.begin()
        for _ in range(100 * slots):  # A wrapper may ask for several actions in one slot.
            observations, ended = envs.step(env, self._actions(observations))
            if (over := over | ended).all():
                break
        logs = [log[:slots] for log in envs.ask(env, "paces_played", reader)]
        if not over.all() or any([each.step(self.setting.home) for each in log] != list(range(slots)) for log in logs):
            raise InputError(
                f"env: its episodes do not end with the home's {slots} slots, so they cannot be scored. "
                "Remove max_episode_steps, or the wrapper that cuts or joins them."
            )
        return logs

    def _actions(self, observations: Any) -> Any:
        """Query the agent for its actions, adding and removing a batch axis if a batched agent acts in a single env."""
        env, (seen_space, space) = self.env, envs.spaces_of(self.env)
        if not (self.actor.batched and isinstance(env, gym.Env)):
            return self.actor(observations, self.setting.count, lambda: envs.action_masks(env), space)
        batch = joined_where_even(stacked([observations], seen_space))
        actions = self.actor(batch, 1, lambda: stacked([envs.action_masks(env)]), space)
        if isinstance(actions, dict) or isinstance(space, gym.spaces.Tuple):
            return take(actions, 0, space)
        fits = math.prod(np.shape(actions)) == math.prod(space.shape)
        return take(actions, ()).reshape(space.shape)[()] if fits else actions


def check_trained_on_raw(model: Any, stack: Stack, home: Home) -> None:
    """Raise an error if a stable-baselines3 model was trained on transformed observations, but the env has raw ones.

    The evidence is the last observation stored in the model. Passing this check does not prove that the env is right.
    """
    attached = getattr(model, "_vec_normalize_env", None)
    if stack.names or stack.unknown or (attached and not attached.norm_obs):
        return
    last, changed = getattr(model, "_last_obs", None), getattr(model, "_last_original_obs", None) is not None
    if last is not None:  # A raw observation begins with the one-hot slot.
        changed = np.ndim(last) == 2 and not np.isin(last[:, : home.slots], (0, 1)).all()
    if changed:
        raise InputError(
            "model: was trained on changed observations, as under VecNormalize, and its file lacks the statistics. "
            'Name them: planners.from_model(model, home, vec_normalize="stats.pkl"), or model.zip+stats.pkl in '
            "--planners; vec_normalize=False says that only rewards were normalised. For other wrappers, give the "
            "env that it was trained in: planners.from_model(model, home, env=env), or planners.evaluate_agent."
        )


def _alike(own: Any, other: Any) -> bool:
    """Whether two Gymnasium spaces are equal, apart from the few finite bounds that replaying real days widens."""
    if isinstance(own, gym.spaces.Box) and isinstance(other, gym.spaces.Box) and own.shape == other.shape:
        differ = (own.low != other.low) | (own.high != other.high)
        return not differ.any() or (differ.sum() <= 3 < differ.size / 2 and np.isfinite(own.high - other.low).all())
    return own == other


def _result(episodes: Episodes, homes: Split, report: Report) -> Result:
    """Estimate an agent's expected cost from its episodes, using each one's regret against its home's optimum."""
    met = np.unique(episodes.homes).tolist()
    # If every home that could be drawn is solved, the draw adds no sampling error.
    whole = episodes.drawn_homes and 1 < len(homes) <= _MOST_SOLVED_DAYS
    wanted = range(len(homes)) if whole else met
    samples, optima, devices = [], {}, []
    for done, index in enumerate(wanted):
        report("solving each home", done, len(wanted))
        home = homes[index]
        best = optimum_of(home) if episodes.by_model else None
        optima[index] = best.objective if best else np.nan
        if index in met:
            trace, days = episodes.on(home, np.flatnonzero(episodes.homes == index))
            samples.append(Sample.of(trace, days, best))
            devices += [device_figures(home.devices, trace.device_visits())] * days.episodes
    sample, optimum = Sample(*map(np.concatenate, zip(*samples, strict=True))), None
    if sample.regret.size:
        each = np.array([optima[index] for index in np.sort(episodes.homes).tolist()])
        optimum = float(np.average(list(optima.values()), weights=homes.weights) if whole else each.mean())
        sample = sample._replace(estimate=sample.estimate - each + optimum) if whole else sample
    return dataclasses.replace(sample.result(optimum), devices=mean_figures(devices))


def evaluate_agent(
    agent: Any, env: Any, *, days: int = DAYS, seed: int = 0, deterministic: bool = True, split: str | None = None
) -> Result:
    """Estimate any agent's expected daily cost by simulating `days` days in its own env, with any wrappers.

    The estimate is the optimum plus the mean regret, a control variate. It is the mean simulated cost if the home is
    too large to solve, or if the days are not sampled from the model, as with `replay`. The env is reset, and its
    normalising statistics are left unchanged.

    Args:
        agent: A function of the env's observation, or an object with `predict`. It is given its memory, masks,
            `episode_start` and `deterministic` if it takes them. Its `reset()`, if any, is called before each episode.
        env: A PACES env with any wrappers: single, a Gymnasium vector env or a stable-baselines3 VecEnv.
        days: How many days to simulate.
        seed: Seeds the simulated days. The agent's own randomness is not seeded.
        deterministic: False lets `predict` sample.
        split: Another split of the env's prices or homes to simulate, such as "test".

    Returns:
        The estimated objective with its 95% interval, beside the optimum.

    Raises:
        InputError: If `env` holds no PACES env, cuts its episodes or has no such split; if the agent was trained on
            other observations or actions; or if its memory cannot be passed back.

    Example:
        >>> import gymnasium as gym, numpy as np, planners
        >>> env = gym.wrappers.FrameStackObservation(gym.make("paces_env:PACES-v0", home="tiny"), 2)
        >>> result = planners.evaluate_agent(lambda stack: np.zeros(3), env, days=50)
        >>> result.method, result.objective > result.optimum
        ('regret', True)
    """
    own = OwnEnv(agent, env, deterministic)
    check_trained_on_raw(agent, own.stack, own.setting.home)
    chosen = None if split is None else envs.ask(env, "paces_split", split)[0]
    if split is not None and chosen is None:
        raise InputError("split: this env has none. Leave it out, or use PACES-Daily-v0, Heat or Homes.")
    with own.drawing_from(chosen):
        episodes = own.play(episodes_for(own.setting.home, days), seed)
    with progress() as report:
        return _result(episodes, own.setting.task.homes if chosen is None else chosen, report)
