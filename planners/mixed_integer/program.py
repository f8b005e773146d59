"""A builder for mixed-integer linear programs, which adds variables and constraints in blocks and calls HiGHS."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

# The kinds of variable: continuous; integer except in the relaxation; or integer only if the battery's moves are.
REAL, CHOICE, STEPS = range(3)
Term = tuple[Any, Any, Any]  # the rows within a block, the variables, and their weights


class Program:
    def __init__(self) -> None:
        self._variables: list[np.ndarray] = []  # blocks of (low, high, cost, kind)
        self._entries: list[np.ndarray] = []  # blocks of (row, variable, weight)
        self._limits: list[np.ndarray] = []  # blocks of (low, high)
        self.size = self.rows = 0

    def add(self, count: int, low: Any = 0, high: Any = 1, cost: Any = 0, kind: Any = REAL) -> np.ndarray:
        self._variables.append(_block(count, low, high, cost, kind))
        self.size += count
        return np.arange(self.size - count, self.size)

    def require(self, count: int, terms: list[Term], low: Any = -np.inf, high: Any = np.inf) -> None:
        for rows, variables, weights in terms:
            self._entries.append(_block(np.broadcast(rows, variables).size, self.rows + rows, variables, weights))
        self._limits.append(_block(count, low, high))
        self.rows += count

    def close(self) -> None:
        low, high, self.cost, self.kinds = np.concatenate(self._variables, axis=1)
        rows, variables, weights = np.concatenate(self._entries, axis=1)
        cells = rows.astype(np.int32), variables.astype(np.int32)
        matrix = sparse.csc_array((weights, cells), (self.rows, self.size))
        self.bounds, self.constraints = Bounds(low, high), LinearConstraint(matrix, *np.hstack(self._limits))

    def solve(self, whole: tuple[int, ...], scale: float, options: dict[str, Any]) -> tuple[np.ndarray, float] | None:
        """Solve with the kinds of variable in `whole` as integers; return the values and a lower bound on the cost.

        The result is None if no feasible solution was found.
        """
        integrality = np.isin(self.kinds, whole)
        found = milp(
            self.cost * scale,
            integrality=integrality,
            bounds=self.bounds,
            constraints=self.constraints,
            options=options,
        )
        if found.x is None:
            return None
        bound = found.mip_dual_bound if integrality.any() else found.fun
        return np.where(integrality, np.rint(found.x), found.x), bound / scale


def _block(count: int, *columns: Any) -> np.ndarray:
    block = np.empty((len(columns), count))
    for row, values in zip(block, columns, strict=True):
        row[:] = values
    return block
