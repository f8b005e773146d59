"""What someone who sees only the meter can tell about an appliance's use."""

from dataclasses import dataclass
from typing import Any

import numpy as np

OBSERVER_FOLDS = 4
MIN_DAYS = 28
TOTAL_USE = "anything above standby"
_NEARBY_SLOTS = 3  # on either side
_RESAMPLES, _SHUFFLES, _METER_BINS = 200, 20, 4


@dataclass(frozen=True)
class Leak:
    """The strongest observer's AUC, and the mutual information beside that of shuffled days."""

    auc: float
    auc_interval: tuple[float, float]
    observer: str
    information_bits: float
    shuffled_bits: float


def in_use(watts: np.ndarray) -> np.ndarray:
    """1 where a slot's mean is clearly over the plug's own standby, and NaN where it is unknown."""
    standby_w, high_w = np.nanquantile(watts, [0.1, 0.99])
    return np.where(np.isnan(watts), np.nan, watts > standby_w + max(10, 0.15 * (high_w - standby_w)))


def is_learnable(labels: np.ndarray) -> bool:
    """Whether both use and idleness are common enough to learn and to score."""
    return bool(0.01 < np.nanmean(labels) < 0.99) and min((labels == on).any(axis=1).sum() for on in (0, 1)) >= 10


def _features(meter_w: np.ndarray) -> np.ndarray:
    """(days, slots, features): the readings around each slot, the sums before and after it, and the whole day."""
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
    """Each observer's classifier and features, by name."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    def trees() -> Any:
        return HistGradientBoostingClassifier(
            learning_rate=0.08, max_iter=80, max_depth=4, max_bins=64, early_stopping=False, random_state=0
        )

    one_hot = np.broadcast_to(np.eye(slots), (days, slots, slots))
    # An observer may always ignore the meter, so the clock competes too.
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
    """Each slot's chance of use, from a model that was trained on other weeks."""
    scores, known = np.zeros(labels.shape), ~np.isnan(labels)
    for fold in np.unique(weeks % OBSERVER_FOLDS):
        test = known & (weeks % OBSERVER_FOLDS == fold)[:, None]
        train = known & ~test
        if test.any() and len(np.unique(labels[train])) == 2:
            scores[test] = model.fit(features[train], labels[train]).predict_proba(features[test])[:, 1]
    return scores


def _auc(scores: np.ndarray, labels: np.ndarray, day_weights: np.ndarray) -> np.ndarray:
    """The AUC under each row of weights for the days; NaN where one class has no weight."""
    day, slot = np.nonzero(~np.isnan(labels))
    rank, on = np.unique(scores[day, slot], return_inverse=True)[1], labels[day, slot]
    found = []
    for weights in day_weights[:, day]:
        positive, negative = np.bincount(rank, weights * on), np.bincount(rank, weights * (1 - on))
        pairs = positive.sum() * negative.sum()
        found.append(positive @ (negative.cumsum() - negative / 2) / pairs if pairs else np.nan)
    return np.array(found)


def information_bits(meter_w: np.ndarray, labels: np.ndarray) -> float:
    """The mutual information of use and the same slot's reading (by quartile), given the slot."""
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
    """Train every observer on (days, slots) readings, or on none, and report the strongest."""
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
