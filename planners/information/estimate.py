"""`leakage`: the mutual information between a home's usage and its meter's readings, as a mean over sampled days."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.home_file.loading import load_home
from paces_env.progress import Report, progress
from paces_env.simulation.days import episodes_for
from paces_env.tasks.task import Split
from planners.agents import envs
from planners.agents.as_policy import from_agent
from planners.agents.stochastic import sampling_agent
from planners.information.knowledge import secret_entropy_bits
from planners.information.meter import NOISE_WH, RESOLUTION_WH, Meter
from planners.information.observer import Observer
from planners.policy import Planner, Policy, as_planner, for_home, replan
from planners.scoring.intervals import skewed_interval

DAYS = 1000
_FEWEST_FOR_CONTROL = 40  # episodes; a slope fitted to fewer would add more variance than it removes


@dataclass(frozen=True)
class Leakage:
    """What a meter's readings reveal about a home's usage to the best possible observer, in bits for one day.

    Attributes:
        bits: The estimate of the mutual information between a day's usage and its readings.
        interval: Its 95% confidence interval, as (low, high). Sampling the days is the only source of error.
        entropy_bits: The entropy of a day's usage given its type, which is the most that could leak. It is exact,
            unless an env draws homes with different usage, or very many usage states share their levels.
        days: How many days were sampled.
        noise_wh: The standard deviation of each reading's noise.
        resolution_wh: The multiple to which each reading was rounded.
    """

    bits: float
    interval: tuple[float, float]
    entropy_bits: float
    days: int
    noise_wh: float
    resolution_wh: float

    @property
    def share(self) -> float:
        """The share of the usage's entropy that leaks, from 0 to 1. It is 0 if the usage is certain."""
        return self.bits / self.entropy_bits if self.entropy_bits else 0.0


def _controlled(values: np.ndarray, control: np.ndarray) -> np.ndarray:
    """Subtract from `values` the multiple of a control variate with mean zero that leaves the least variance.

    The multiple for each half of the sample is fitted on the other half, which keeps the mean unbiased.
    """
    if len(values) < _FEWEST_FOR_CONTROL:
        return values
    values, slopes = values.copy(), []
    for half in (np.s_[1::2], np.s_[::2]):
        centred = control[half] - control[half].mean()
        slopes.append(np.clip(centred @ values[half] / max(centred @ centred, 1e-9), 0, 1))
    values[::2] -= slopes[0] * control[::2]
    values[1::2] -= slopes[1] * control[1::2]
    return values


def _interval(values: np.ndarray) -> tuple[float, float]:
    """Return a 95% interval for the mean information of an episode, allowing for episodes too rare to have been met.

    A kind of episode with a probability of 3/n is missed by one sample of n in twenty. If the readings give it away,
    it holds about log2(n) bits, which the spread of the sample cannot show.
    """
    (low, high), mean, unseen = skewed_interval(values), values.mean(), 3 / len(values) * np.log2(len(values))
    return min(low, mean - unseen), max(high, mean + unseen)


def leakage_over(
    policy: Planner, homes: Split, meter: Meter, days: int, seed: int, report: Report, made_for: Home | None = None
) -> Leakage:
    """Estimate a policy's leakage when each episode draws one of `homes`, and the observer knows which.

    The policy is planned again for each home that is not `made_for`.
    """
    length = homes[0].days
    count, done, parts = episodes_for(homes[0], days), 0, []
    rng = np.random.default_rng([seed, 2])

    def on_batch(episodes: int) -> None:
        nonlocal done
        done += episodes
        report("days observed", done * length, count * length)

    for index, episodes in zip(*np.unique(homes.pick(rng.random(count)), return_counts=True), strict=True):
        home = homes[int(index)]
        observer = Observer(for_home(policy if home is made_for else replan(policy, home), home), home, meter)
        own_seed = seed if len(homes) == 1 else int(rng.integers(2**62))
        information, surprise = observer.information_bits(observer.sample(int(episodes), own_seed), on_batch)
        entropy = secret_entropy_bits(home.mdp)
        parts.append([information, surprise, surprise if entropy is None else np.full(episodes, entropy)])
    information, surprise, entropies = np.concatenate(parts, axis=1)
    # A surprising day tends to reveal more, and the mean surprise is known to be the entropy.
    values, most = _controlled(information, surprise - entropies), max(float(entropies.mean()), 0.0)
    found = np.array([values.mean(), *_interval(values)])
    # An entropy that is itself an estimate is no sure bound.
    bits, low, high = (found.clip(0, most if np.ptp(entropies) < 1e-9 else np.inf) / length).tolist()
    return Leakage(bits, (low, high), most / length, count * length, meter.noise_wh, meter.resolution_wh)


def leakage(
    policy: Any,
    home: Any,
    *,
    noise_wh: float = NOISE_WH,
    resolution_wh: float = RESOLUTION_WH,
    days: int = DAYS,
    seed: int = 0,
    deterministic: bool = True,
) -> Leakage:
    """Measure how many bits about a day's usage the meter reveals to the best possible observer.

    That is the mutual information between the day's usage and all of its readings. The observer knows the home, the
    policy, and the day's prices and type. It does not see the sun, the battery's charge or the devices. The likelihood
    of each sampled day is exact, so no observer of the model's days can learn more.

    Args:
        policy: A `Policy` that depends on the state alone. If `home` is an env, it may also be an agent without memory,
            as `values` takes it, which includes a stochastic one with `action_probabilities`.
        home: A preset's name, the path of a home file, a `Home`, or a PACES env. If the env draws a home or a day of
            prices at each reset, the observer knows which, and a planner is planned again for each.
        noise_wh: The standard deviation of the Gaussian noise on each reading. It may be 0.
        resolution_wh: Each reading is rounded to a multiple of this, with halves going up.
        days: How many days to sample. Four times as many halve the interval.
        seed: Seeds the sampled days. One seed gives every policy the same days (common random numbers).
        deterministic: False takes the policy that a stable-baselines3 model samples from, and not its likeliest action.

    Returns:
        An object with `bits`, their 95% `interval`, the usage's `entropy_bits`, and the `share` of those that leaks.
        For an episode of several days, each figure is the episode's divided by its days.

    Raises:
        InputError: If the policy has memory or foresight, or reaches too many states. The message says which.

    Example:
        >>> leak = planners.leakage(planners.make("dp", "eco"), "eco", days=100)
        >>> round(leak.entropy_bits, 1), 6 < leak.bits < 9
        (72.6, True)
    """
    meter = Meter(noise_wh, resolution_wh)
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed: {seed!r} is not valid. Give a whole number, 0 or more.")
    if isinstance(home, Home | str | Path):
        homes, draws = Split((load_home(home),)), False
    else:
        setting = envs.setting_of(home)
        if setting.replays:
            raise InputError("env: replays real days, which have no likelihood in its model. Make it without replay.")
        if not isinstance(policy, Policy):
            policy = sampling_agent(policy, home, deterministic) or from_agent(policy, home)
        homes, draws = setting.task.homes, setting.task.draws
    with progress() as report:
        return leakage_over(as_planner(policy), homes, meter, days, seed, report, None if draws else homes[0])
