"""Score part 1, a hand-written rule, from its actions on every possible day.

Whole days are enumerated, and not states, so the expected cost is exact even for a rule that remembers the past.
"""

import itertools
import math
from collections import Counter

import numpy as np

from experiments.course.feedback import ADVISED_STATES, NEGLIGIBLE_LOSS, advice
from paces_env.home.home import Home
from paces_env.simulation.dynamics import take_step
from paces_env.tiny import TinyEnv
from planners.exact.solution import Solution

_REPEATS = 1000  # A likely day is repeated many times, which reduces the noise in a stochastic rule's mark.


def every_day(home: Home) -> tuple[np.ndarray, np.ndarray]:
    """Return every possible day, as a row of usage states, and each row's weight.

    A likely day is repeated in several rows, whose weights add up to its probability.
    """
    usage, days, weights = home.usage, [], []
    for day in itertools.product(*map(range, usage.counts)):
        probability = usage.initial[day[0]] * usage.transitions[range(home.slots - 1), day[:-1], day[1:]].prod()
        repeats = math.ceil(_REPEATS * probability)
        days += [day] * repeats
        weights += [probability / max(repeats, 1)] * repeats
    return np.array(days), np.array(weights)


def score_days(env: TinyEnv, optimum: Solution, actions: np.ndarray) -> tuple[float, float, list[str]]:
    """Return a rule's expected cost, its probability of leaving the privacy band, and feedback on its worst choices.

    `actions` holds the rule's action in each slot of each day that `every_day` lists.
    """
    home, (days, weights) = env.home, every_day(env.home)
    numbers = np.full(len(days), np.flatnonzero(env.initial_state_distrib)[0])
    objective = 0.0
    breached = np.zeros(len(days), bool)
    lost = Counter[tuple[int, int]]()
    for usage, chosen in zip(days.T, actions.reshape(days.shape).T, strict=True):
        numbers = numbers + usage - numbers % len(home.usage.initial)
        state = env.states_of(numbers).batch()
        effect = take_step(home, state, env.decision_of(chosen))
        outcome = effect.outcome
        objective += float(weights @ outcome.cost)
        breached |= outcome.excess_wh > 0
        regrets = weights * (optimum.action_values(state, effect) - optimum.best(state)[1])
        choices = list(zip(numbers.tolist(), chosen.tolist(), strict=True))
        for choice, regret in zip(choices, regrets.tolist(), strict=True):
            lost[choice] += regret
        numbers = np.array([env.P[number][action][0][1] for number, action in choices])
    worst = [
        advice(env.decision_of(action), optimum, env.states_of(np.array([number])).take(0), 100 * regret)
        for (number, action), regret in lost.most_common(ADVISED_STATES)
        if regret > NEGLIGIBLE_LOSS
    ]
    return objective, float(weights @ breached), worst
