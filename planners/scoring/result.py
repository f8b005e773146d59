"""`Result`, the outcome of evaluating a policy, and its Monte Carlo estimate from simulated days."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from paces_env.simulation.days import Days
from paces_env.simulation.trace import Trace
from planners.exact.solution import Solution
from planners.scoring.intervals import share_interval, skewed_interval
from planners.scoring.regret import simulated_regret


def gap(objective: float, optimum: float | None) -> float | None:
    """The relative optimality gap, (objective − optimum) / |optimum|, or None if the optimum is unknown or zero."""
    return (objective - optimum) / abs(optimum) if optimum and abs(optimum) > 1e-12 else None


class _LazyField:
    """A descriptor for a lazy dataclass field, which may be set to a function that is called on the first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, result: Any, owner: type) -> Any:
        if result is None:
            raise AttributeError(self.name)  # So a dataclass knows that the field has no default.
        value = vars(result)[self.name]
        if callable(value):
            value = vars(result)[self.name] = value()
        return value

    def __set__(self, result: Any, value: Any) -> None:
        vars(result)[self.name] = value


@dataclass(frozen=True)
class Result:
    """A policy's expected cost and other totals for one day. Money is in the prices' currency, and intervals are 95%.

    Attributes:
        objective: The expected cost: the bill plus all penalties and other costs, less the value of the charge gained.
        bill: What is paid for import, less what export earns.
        excess_wh: The energy outside the privacy band.
        breach_probability: The probability that the meter leaves the band at least once in a day.
        exact: Whether the four figures above have no sampling error.
        objective_interval: The confidence interval of `objective`. It has no width if `exact`.
        breach_interval: The confidence interval of `breach_probability`.
        own_mean_breach_probability: The breach probability if the band is centred on each day's own mean load, and not
            on the fixed reference. It is always estimated by simulation.
        own_mean_breach_interval: The confidence interval of `own_mean_breach_probability`.
        days: How many days were simulated.
        method: How the objective was found: "exact"; "regret", the optimum plus the mean simulated regret (a control
            variate); or "returns", the mean simulated cost.
        optimum: The least objective of any policy, if its table fits.
        overload_wh: The energy beyond the import limit.
        why_played: Why an agent was simulated in its own env and not evaluated exactly, such as an unknown wrapper.
        devices: For each device, its `name`, `energy_wh` and own `cost`; with a heater's `discomfort_c_hours`, or a
            car's `shortfall_wh`.
    """

    objective: float
    bill: float
    excess_wh: float
    breach_probability: float
    exact: bool
    objective_interval: tuple[float, float]
    breach_interval: tuple[float, float]
    own_mean_breach_probability: Any = _LazyField()
    own_mean_breach_interval: Any = _LazyField()
    days: int  # type: ignore[misc]
    method: str = "exact"
    optimum: float | None = None
    overload_wh: float = 0.0
    why_played: str | None = None
    devices: tuple[dict[str, Any], ...] = field(default=(), hash=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in vars(self)}

    @property
    def gap_money(self) -> float | None:
        """The absolute optimality gap: the policy's expected daily cost less the optimum, in the prices' currency."""
        return None if self.optimum is None else self.objective - self.optimum

    @property
    def gap(self) -> float | None:
        """The relative optimality gap, (objective − optimum) / |optimum|.

        It means little if the optimum is near zero.
        """
        return gap(self.objective, self.optimum)


class Sample(NamedTuple):
    """The Monte Carlo sample behind a `Result`: each simulated episode's cost and other totals, per day."""

    estimate: np.ndarray  # its mean is the expected objective
    bill: np.ndarray
    excess_wh: np.ndarray
    breached: np.ndarray
    own_mean_breached: np.ndarray
    overload_wh: np.ndarray
    regret: np.ndarray  # (episodes, T); no columns if the estimate is the day's own cost
    days: np.ndarray

    @classmethod
    def of(cls, trace: Trace, days: Days, optimum: Solution | None) -> "Sample":
        """Compute each simulated episode's totals per day from its trajectory.

        With `optimum`, a day's cost is estimated as the optimum plus the day's regrets. That is a control variate: it
        has the same mean as the cost itself, and usually far less variance.
        """
        count = days.episodes
        regret = trace.by_day(simulated_regret(optimum, trace, days)).mean(axis=1) if optimum else np.empty((count, 0))
        estimate = optimum.objective + regret.sum(axis=1) if optimum else trace.objective
        limits = trace.excess_wh, trace.breached, trace.own_mean_breached, trace.daily(trace.outcome.overload_wh)
        return cls(estimate, trace.bill, *limits, regret, np.full(count, trace.home.days))

    def result(self, optimum: float | None) -> Result:
        return Result(
            objective=float(self.estimate.mean()),
            bill=float(self.bill.mean()),
            excess_wh=float(self.excess_wh.mean()),
            breach_probability=float(self.breached.mean()),
            exact=False,
            objective_interval=skewed_interval(self.estimate),
            breach_interval=share_interval(self.breached),
            own_mean_breach_probability=float(self.own_mean_breached.mean()),
            own_mean_breach_interval=share_interval(self.own_mean_breached),
            days=int(self.days.sum()),
            method="regret" if self.regret.size else "returns",
            optimum=optimum,
            overload_wh=float(self.overload_wh.mean()),
        )
