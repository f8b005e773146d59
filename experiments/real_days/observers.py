"""Measure privacy leakage: train classifiers, the "observers", to detect an appliance's use from the meter readings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

OBSERVER_FOLDS = 4
MIN_DAYS = 28
TOTAL_USE = "anything above standby"
_NEARBY_SLOTS = 3  # on either side
_RESAMPLES = 200
_SHUFFLES = 20
_METER_BINS = 4


@dataclass(frozen=True)
class Leak:
    """How much a meter reveals about an appliance's use.

    It holds the best classifier's name and its AUC with a 95% interval, and the mutual information between use and
    reading. `shuffled_bits` is that information with the days shuffled, which shows the estimate's bias.
    """

    auc: float
    auc_interval: tuple[float, float]
    observer: str
    information_bits: float
    shuffled_bits: float


def in_use(watts: np.ndarray) -> np.ndarray:
    """Label an appliance's power readings: 1 if clearly above its standby power, 0 if not, NaN if unknown."""
    standby_w, high_w = np.nanquantile(watts, [0.1, 0.99])
    return np.where(np.isnan(watts), np.nan, watts > standby_w + max(10, 0.15 * (high_w - standby_w)))


def is_learnable(labels: np.ndarray) -> bool:
    """Return whether the (days, slots) on/off labels have enough of both classes to train and test a classifier."""
    return bool(0.01 < np.nanmean(labels) < 0.99) and min((labels == on).any(axis=1).sum() for on in (0, 1)) >= 10


def _features(meter_w: np.ndarray) -> np.ndarray:
    """Return a classifier's inputs for each slot of each day of meter readings, with shape (days, slots, features).

    They are the nearby readings, the deviations from the median day summed in several ways, and all the day's readings.
    """
    slots = meter_w.shape[1]
    padded = np.pad(meter_w, ((0, 0), (_NEARBY_SLOTS, _NEARBY_SLOTS)), mode="edge")
    nearby = np.stack([padded[:, shift : shift + slots] for shift in range(2 * _NEARBY_SLOTS + 1)], axis=2)
    departure = meter_w - np.median(meter_w, axis=0)
    before = departure.cumsum(axis=1)
    total = np.broadcast_to(before[:, -1:], before.shape)
    strayed = np.broadcast_to(np.abs(departure).sum(axis=1, keepdims=True), before.shape)
    sums = np.stack([departure, before, total - before, total, strayed], axis=2)
    return np.concatenate([nearby, sums, np.repeat(meter_w[:, None], slots, axis=1)], axis=2)


def _observers(meter_w: np.ndarray | None, days: int, slots: int) -> dict[str, tuple[Any, np.ndarray]]:
    """Return the untrained classifiers that try to detect appliance use, each with its input features, by name.

    If `meter_w` is None, there is only the baseline that sees the time of day.
    """
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    def trees() -> Any:
        return HistGradientBoostingClassifier(
            learning_rate=0.08, max_iter=80, max_depth=4, max_bins=64, early_stopping=False, random_state=0
        )

    one_hot = np.broadcast_to(np.eye(slots), (days, slots, slots))
    # An observer may always ignore the meter, so a classifier of the time of day alone competes too.
    found = {"clock": (LogisticRegression(C=10, max_iter=1000), one_hot)}
    if meter_w is not None:
        seen, hour = _features(meter_w), one_hot.argmax(axis=2)[..., None]
        local = seen[..., : seen.shape[2] - slots]
        for name, features in (("whole day", seen), ("nearby", local)):
            linear = make_pipeline(StandardScaler(), LogisticRegression(C=0.1, max_iter=1000))
            found[f"linear, {name}"] = linear, np.concatenate([one_hot, features], axis=2)
            found[f"trees, {name}"] = trees(), np.concatenate([hour, features], axis=2)
    return found


def _held_out_scores(model: Any, features: np.ndarray, labels: np.ndarray, weeks: np.ndarray) -> np.ndarray:
    """Return the predicted probability of use in each slot, each from `model` trained only on other weeks."""
    scores, known = np.zeros(labels.shape), ~np.isnan(labels)
    for fold in np.unique(weeks % OBSERVER_FOLDS):
        test = known & (weeks % OBSERVER_FOLDS == fold)[:, None]
        train = known & ~test
        if test.any() and len(np.unique(labels[train])) == 2:
            scores[test] = model.fit(features[train], labels[train]).predict_proba(features[test])[:, 1]
    return scores


def _auc(scores: np.ndarray, labels: np.ndarray, day_weights: np.ndarray) -> np.ndarray:
    """Return the area under the ROC curve of `scores` against `labels`, once for each row of bootstrap `day_weights`.

    A result is NaN if its weights leave out one of the two classes.
    """
    day, slot = np.nonzero(~np.isnan(labels))
    rank, on = np.unique(scores[day, slot], return_inverse=True)[1], labels[day, slot]
    found = []
    for weights in day_weights[:, day]:
        positive, negative = np.bincount(rank, weights * on), np.bincount(rank, weights * (1 - on))
        pairs = positive.sum() * negative.sum()
        found.append(positive @ (negative.cumsum() - negative / 2) / pairs if pairs else np.nan)
    return np.array(found)


def information_bits(meter_w: np.ndarray, labels: np.ndarray) -> float:
    """Return the mutual information, in bits, between an appliance's use and the meter reading in the same slot.

    Readings are binned by quartile. The estimate is made for each time of day, and then averaged.
    """
    total = 0.0
    for readings, used in zip(meter_w.T, labels.T, strict=True):
        known = ~np.isnan(used)
        quartile = np.quantile(readings, np.arange(1, _METER_BINS) / _METER_BINS).searchsorted(readings[known])
        joint = np.bincount(2 * quartile + used[known].astype(int), minlength=2 * _METER_BINS).reshape(-1, 2)
        joint = joint / max(joint.sum(), 1)
        apart, seen = np.outer(joint.sum(axis=1), joint.sum(axis=0)), joint > 0
        total += float(joint[seen] @ np.log2(joint[seen] / apart[seen]))
    return total / meter_w.shape[1]


def leak(meter_w: np.ndarray | None, labels: np.ndarray, weeks: np.ndarray) -> Leak:
    """Train several classifiers to predict appliance use from meter readings, and return the best one's leakage.

    `meter_w` and `labels` have shape (days, slots), and `weeks` gives each day's week for cross-validation. If
    `meter_w` is None, the classifier sees only the time of day.
    """
    from threadpoolctl import threadpool_limits

    observers = _observers(meter_w, *labels.shape)
    with threadpool_limits(1):  # The data are small, and threads would only fight other jobs for cores.
        scores = {name: _held_out_scores(*made, labels, weeks) for name, made in observers.items()}
    aucs = {name: float(_auc(own, labels, np.ones((1, len(weeks))))[0]) for name, own in scores.items()}
    best, rng, count = max(aucs, key=aucs.__getitem__), np.random.default_rng(0), weeks.max() + 1
    # Hours of one week resemble each other, so whole weeks are resampled.
    resampled = _auc(scores[best], labels, rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES)[:, weeks])
    low, high = np.nanquantile(resampled, [0.025, 0.975]).tolist()
    if meter_w is None:
        return Leak(aucs[best], (low, high), best, 0.0, 0.0)
    shuffled = np.mean([information_bits(rng.permutation(meter_w), labels) for _ in range(_SHUFFLES)])
    return Leak(aucs[best], (low, high), best, information_bits(meter_w, labels), float(shuffled))
