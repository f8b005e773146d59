"""Identifies the home that an episode drew at reset, from the observation's features that describe it (its context)."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from paces_env.errors import InputError
from paces_env.home_file.price_days import SPLITS
from paces_env.simulation.batch import Batch, CompiledSplit

HomeKey = tuple[CompiledSplit, int]  # a split, and the index of a home in it


class HomeFinder:
    """Identifies an observation's home among all that an env can draw at reset, for training, validation or testing."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch

    @cached_property
    def _splits(self) -> list[CompiledSplit]:
        """The env's sets of homes (training, validation, test), with every home's observation features computed."""
        task = self.batch.task
        splits = [CompiledSplit.of(each, task.context) for each in (task.homes, *map(task.split, SPLITS)) if each]
        for each in splits:
            each.prepare(np.arange(len(each.homes)))
        return splits

    def groups(self, observations: np.ndarray) -> Iterator[tuple[HomeKey, np.ndarray]]:
        """Group a batch of observations by the home that they describe, as ((split, home index), row indices) pairs.

        The observations of finished episodes are left out.
        """
        batch, found = self.batch, dict[HomeKey, list[int]]()
        steps, known = batch.observer.steps(observations), dict[tuple[int, bytes], HomeKey]()
        for slot in np.unique(steps[steps >= 0] % batch.task.home.slots).tolist():
            entries, columns = batch.observer.context_columns(slot)
            for row in np.flatnonzero((steps >= 0) & (steps % batch.task.home.slots == slot)).tolist():
                shown = observations[row, entries]
                # The home of the env at that place comes first, since two homes may have the same context.
                key = batch.split, int(batch.homes[row % batch.count])
                if len(observations) != batch.count or not np.array_equal(
                    batch.split.arrays.features[key[1], columns], shown
                ):
                    key = known.get((slot, shown.tobytes())) or self._search(columns, shown)
                    known[slot, shown.tobytes()] = key
                found.setdefault(key, []).append(row)
        return ((key, np.sort(rows)) for key, rows in found.items())

    def _search(self, columns: np.ndarray, shown: np.ndarray) -> HomeKey:
        """Find the home whose observation features in these columns equal `shown`, as (split, home index).

        The homes that the env now simulates are tried first, since their features are already computed.
        """
        batch = self.batch
        for split, indices in self._candidates():
            features = split.arrays.features
            alike = indices[features[indices, columns[0]] == shown[0]]
            matches = alike[(features[alike][:, columns] == shown).all(axis=1)]
            if len(set(matches % len(split.homes.bases))) == 1:
                return split, int(matches[0])
        what = "home" if batch.task.context.describes_homes else "day of prices"
        raise InputError(
            f"observation: shows a {what} that cannot be told among those of this env. "
            "Give the env that the observation comes from, and its observations before any wrapper."
        )

    def _candidates(self) -> Iterator[tuple[CompiledSplit, np.ndarray]]:
        yield self.batch.split, self.batch.homes
        yield from ((split, np.arange(len(split.homes))) for split in self._splits)
