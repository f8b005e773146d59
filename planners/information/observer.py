"""The best possible observer of a meter, who knows the home and the policy, and applies Bayes' rule exactly.

W is an episode's usage, K is what the observer knows of its exogenous states, and Y is its readings. The forward
algorithm gives the likelihood of Y, and the forward-backward algorithm gives each slot's posterior (Rabiner 1989).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from paces_env.home.home import Home
from paces_env.jit.compiling import kernel
from paces_env.jit.signatures import Flags2, Floats2, Ints
from paces_env.simulation.days import Days, sample_days
from planners.information.knowledge import alike, both, log_probabilities, public_labels, secret_labels
from planners.information.meter import Meter
from planners.information.stages import Stage, hidden_markov_model
from planners.policy import Planner

_CELLS_AT_ONCE = 1 << 18  # Tables of this size stay in the processor's cache.


class Episodes(NamedTuple):
    """A batch of episodes and their readings. Each array has the shape (episodes, steps)."""

    paths: np.ndarray  # the exogenous states
    meter_wh: np.ndarray  # the true energy on the meter
    readings_wh: np.ndarray

    def take(self, rows: slice) -> "Episodes":
        return Episodes(*(part[rows] for part in self))


def exogenous_paths(home: Home, days: Days) -> np.ndarray:
    """Return the index of the exogenous state at each step of these episodes, of shape (episodes, steps)."""
    first = days.first_state(home)
    states = (days.state(home, step, first.progress, first.level) for step in range(home.steps))
    return np.column_stack([home.exogenous.number_of(state) for state in states])


class _Belief(NamedTuple):
    """The observer's weights on a step's states, for a batch of episodes. Rows of states with no weight are left out.

    That makes the forward algorithm almost free if the usage is given, since few rows are then possible.
    """

    episodes: Ints  # (N,)
    rows: Ints  # (N,)
    weights: Floats2  # (N, exogenous states)


@kernel
def _carry(stage: Stage, belief: _Belief, likelihoods: Floats2, out: Floats2, reached: Flags2) -> None:
    """Carry the belief along the stage's transitions, weigh each by the likelihood of its output, and add it to `out`.

    `out` has a row of cells for each episode, and `reached` flags the rows of states among them that gain weight.
    """
    width = belief.weights.shape[1]
    for j in range(len(belief.rows)):
        episode, row, weights = belief.episodes[j], belief.rows[j], belief.weights[j]
        own, after, flags = likelihoods[episode], out[episode], reached[episode]
        # Unsigned indices spare numba its test for a negative one.
        for i in range(np.uint64(stage.starts[row]), np.uint64(stage.starts[row + 1])):
            state, target = np.uint64(stage.sources[i] - row * width), np.uint64(stage.targets[i])
            weight = weights[state] * stage.probabilities[i] * own[np.uint64(stage.outputs[i])]
            if weight > 0:
                after[target * np.uint64(width) + state] += weight
                flags[target] = True


def _draw(sources: np.ndarray, probabilities: np.ndarray, cells: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Sample one transition from each of `cells` with its uniform number in `draws`. `sources` must be ascending."""
    cumulative = np.append(0, probabilities.cumsum())
    first, end = sources.searchsorted(cells), sources.searchsorted(cells, "right")
    chosen = cumulative.searchsorted(cumulative[first] + draws * (cumulative[end] - cumulative[first]), "right") - 1
    return np.minimum(chosen, end - 1)


class Observer:
    """The Bayesian observer of one home's meter under one policy."""

    def __init__(self, policy: Planner, home: Home, meter: Meter) -> None:
        self.home, self.mdp, self.meter = home, home.mdp, meter
        self.initial, self.stages = hidden_markov_model(policy, home)
        self.widths = np.tile(home.exogenous.sizes, home.days).tolist()
        self.public = public_labels(self.mdp)
        self.secret_and_public = both(secret_labels(self.mdp), self.public)

    def sample(self, count: int, seed: int) -> Episodes:
        """Sample episodes. Their exogenous states are those of `sample_days`, so all policies meet the same days."""
        paths = exogenous_paths(self.home, sample_days(self.home, count, seed))
        rng, meter_wh = np.random.default_rng([seed, 1]), np.empty(paths.shape)
        first_states, rows = np.nonzero(self.initial.T)
        rows = rows[_draw(first_states, self.initial[rows, first_states], paths[:, 0], rng.random(count))]
        for step, (stage, width) in enumerate(zip(self.stages, self.widths, strict=True)):
            taken = _draw(stage.sources, stage.probabilities, rows * width + paths[:, step], rng.random(count))
            rows, meter_wh[:, step] = stage.targets[taken], stage.meter_wh[stage.outputs[taken]]
        return Episodes(paths, meter_wh, self.meter.read(meter_wh, rng))

    def _likelihoods(self, stage: Stage, readings_wh: np.ndarray) -> np.ndarray:
        """Return each reading's likelihood under each of a stage's outputs, relative to its likeliest output.

        The factor that is left out is the same under every hypothesis, so it cancels in every ratio.
        """
        logs = self.meter.log_likelihoods(readings_wh, stage.meter_wh)
        return np.exp(logs - logs.max(axis=1, keepdims=True))

    def _update(
        self, step: int, belief: _Belief, possible: np.ndarray, likelihoods: np.ndarray
    ) -> tuple[_Belief, np.ndarray]:
        """Take one step of the forward algorithm. `possible` flags each episode's exogenous states that are allowed.

        Returns the next step's belief, and the log probability of this step's evidence in each episode. A belief is
        normalised at every step, so that it does not underflow.
        """
        stage, (count, width) = self.stages[step], possible.shape
        after, reached = np.zeros((count, stage.rows * width)), np.zeros((count, stage.rows), bool)
        _carry(stage, belief._replace(weights=belief.weights * possible[belief.episodes]), likelihoods, after, reached)
        places = np.flatnonzero(reached)
        (episodes, rows), weights = np.divmod(places, stage.rows), after.reshape(-1, width).take(places, axis=0)
        totals = np.bincount(episodes, weights @ np.ones(width), count)
        weights /= totals[episodes, None]
        return _Belief(episodes, rows, self.mdp.exogenous_step(step % self.mdp.slots, weights)), np.log(totals)

    def _first_belief(self, count: int) -> _Belief:
        episodes, rows = np.divmod(np.arange(count * len(self.initial)), len(self.initial))
        return _Belief(episodes, rows, self.initial[rows])

    def _batches(self, episodes: Episodes) -> Iterator[Episodes]:
        widest = max(stage.rows * width for stage, width in zip(self.stages, self.widths, strict=True))
        size = max(1, _CELLS_AT_ONCE // widest)
        return (episodes.take(slice(first, first + size)) for first in range(0, len(episodes.paths), size))

    def information_bits(
        self, episodes: Episodes, on_batch: Callable[[int], None] = lambda count: None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each episode's information, log2 p(W | Y, K) − log2 p(W | K), and its surprise, −log2 p(W | K).

        Over the model's episodes, their means are the mutual information I(W; Y | K) and the entropy H(W | K).
        """
        labellings, found = (self.secret_and_public, self.public), []
        for batch in self._batches(episodes):
            count = len(batch.paths)
            beliefs, logs = [self._first_belief(count)] * 2, np.zeros((2, count))
            for step, stage in enumerate(self.stages):
                likelihoods = self._likelihoods(stage, batch.readings_wh[:, step])
                for i, labels in enumerate(labellings):
                    possible = alike(self.mdp, labels, step, batch.paths[:, step])
                    beliefs[i], evidence = self._update(step, beliefs[i], possible, likelihoods)
                    logs[i] += evidence
            joint, known = (log_probabilities(self.mdp, labels, batch.paths) for labels in labellings)
            found.append([logs[0] - logs[1] + known - joint, known - joint])
            on_batch(count)
        information, surprise = np.concatenate(found, axis=1) / np.log(2)
        return information, surprise

    def posterior(self, episodes: Episodes, reads_meter: bool = True) -> np.ndarray:
        """Return the probability of each exogenous state given K and all of Y, of shape (episodes, steps, states).

        Without `reads_meter` it is given K alone, which is the observer's prior.
        """
        return np.concatenate([self._smoothed(batch, reads_meter) for batch in self._batches(episodes)])

    def _smoothed(self, batch: Episodes, reads_meter: bool) -> np.ndarray:
        count, history = len(batch.paths), []
        belief = self._first_belief(count)
        for step, stage in enumerate(self.stages):
            possible = alike(self.mdp, self.public, step, batch.paths[:, step])
            likelihoods = np.ones((count, len(stage.meter_wh)))
            if reads_meter:
                likelihoods = self._likelihoods(stage, batch.readings_wh[:, step])
            history.append((belief, possible, likelihoods))
            belief = self._update(step, belief, possible, likelihoods)[0]

        found = np.zeros((count, len(self.stages), max(self.widths)))
        # The likelihood of all later evidence from each state, up to a factor for each episode
        ahead: np.ndarray = np.ones((count, self.stages[-1].rows, self.widths[0]))
        for step, (belief, possible, likelihoods) in reversed(list(enumerate(history))):
            stage, width = self.stages[step], self.widths[step]
            after = self.mdp.post_decision_values(step % self.mdp.slots, ahead.reshape(-1, ahead.shape[2], 1))
            after = after.reshape(count, stage.rows, width)[:, stage.targets, stage.sources % width]
            weights = np.zeros((count, len(stage.starts) - 1, width))
            weights[belief.episodes, belief.rows] = belief.weights * possible[belief.episodes]
            carried = after * stage.probabilities * likelihoods[:, stage.outputs]
            ahead = np.array([np.bincount(stage.sources, each, weights[0].size) for each in carried])
            ahead = ahead.reshape(weights.shape) * (weights > 0)
            ahead /= ahead.max(axis=(1, 2), keepdims=True)
            found[:, step, :width] = (weights * ahead).sum(axis=1)
        return found / found.sum(axis=2, keepdims=True)
