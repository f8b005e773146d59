"""This module averages the records of single jobs over seeds, giving one row of results for each planner and home."""

from typing import Any

import numpy as np

from experiments.compare.jobs import Record
from experiments.reports.devices import own_cost
from paces_env.home.device import mean_figures
from planners.scoring.intervals import mean_interval
from planners.scoring.result import gap

Row = dict[str, Any]
_SETTINGS = ("home", "band_w", "capacity_wh", "planner", "steps", "status")
_MEANS = (
    "objective",
    "bill",
    "net_bill",
    "gap",
    "optimum",
    "excess_wh",
    "breach_probability",
    "own_mean_breach_probability",
    "plan_seconds",
    "train_seconds",
    "decision_seconds",
    "gap_money",
    "gross_bill",
    "overload_wh",
    "charge_used_wh",
)


def by_planner(records: list[Record]) -> list[list[Record]]:
    """Group job records so that the records in each group differ only in their seed."""
    groups: dict[tuple[Any, ...], list[Record]] = {}
    for record in records:
        groups.setdefault(tuple(record[key] for key in _SETTINGS[:4]), []).append(record)
    return list(groups.values())


def as_row(record: Record) -> Row:
    """Pick out the fields of a job's record that appear in a comparison's result tables."""
    keys = [*_SETTINGS, "seed", *_MEANS, "exact", "bound", "reason", "leftover_per_kwh"]
    if "devices" in record:
        keys += ["device_cost", "devices"]
    if "hyperparameters" in record:
        keys.append("hyperparameters")
    if "bits" in record:
        keys += ["bits", "bits_low", "bits_high", "entropy_bits", "bits_reason"]
    return {key: record.get(key) for key in keys}


def flat(row: Row) -> Row:
    """Flatten a row of results for a CSV file, giving each device's figures columns like `energy_wh[car]`."""
    own = {f"{key}[{each['name']}]": each[key] for each in row.get("devices", ()) for key in each if key != "name"}
    return {key: value for key, value in row.items() if key != "devices"} | own


def _mean_bits(seeds: list[Record]) -> Row:
    """Average a planner's leakage over its seeds. The interval has both the seeds' spread and the sampling error."""
    if unmeasured := [record for record in seeds if record["bits"] is None]:
        return {"bits": None, "bits_low": None, "bits_high": None, "bits_reason": unmeasured[0]["bits_reason"]}
    each = np.array([[record[key] for key in ("bits", "bits_low", "bits_high")] for record in seeds])
    bits, low, high = each.mean(axis=0)
    # All seeds meet the same days, so their sampling errors do not average out.
    spread = mean_interval(each[:, 0])[1] - bits
    low, high = max(bits - np.hypot(bits - low, spread), 0.0), bits + np.hypot(high - bits, spread)
    return {"bits": float(bits), "bits_low": float(low), "bits_high": float(high)}


def summarise(seeds: list[Record]) -> Row:
    """Average one planner's job records over its seeds, adding 95% confidence intervals for its cost and optimality
    gap.

    If any seed failed, the returned row reports that failure instead.
    """
    first = next((record for record in seeds if record["status"] != "ok"), seeds[0])
    row: Row = as_row(first) | {"seeds": len(seeds), "gap_low": None, "gap_high": None}
    del row["seed"]
    row |= {"objective_low": None, "objective_high": None}
    if first["status"] != "ok":
        return row
    row |= {key: float(np.mean([record[key] for record in seeds])) for key in _MEANS if row[key] is not None}
    if "devices" in row:
        row["devices"] = list(mean_figures([record["devices"] for record in seeds]))
        row["device_cost"] = own_cost(row["devices"])
    if "bits" in row and len(seeds) > 1:
        row |= _mean_bits(seeds)
    if len(seeds) > 1:
        row["objective_low"], row["objective_high"] = mean_interval(np.array([each["objective"] for each in seeds]))
    elif not row["exact"]:
        row["objective_low"], row["objective_high"] = first["objective_interval"]
    if row["gap"] is not None and len(seeds) > 1:
        row["gap_low"], row["gap_high"] = mean_interval(np.array([record["gap"] for record in seeds]))
    elif row["gap"] is not None and not row["exact"]:
        row["gap_low"], row["gap_high"] = (gap(end, row["optimum"]) for end in first["objective_interval"])
    return row
