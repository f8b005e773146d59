"""`PACES-Tradeoff-v0`, the multi-objective env. It is in `planners` because it computes its Pareto front by DP."""

from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from paces_env.checks import KWH_PER_WH, check_number
from paces_env.env import SmartHomeEnv
from paces_env.errors import InputError
from paces_env.home.home import Home
from paces_env.simulation.batch import CENTS
from paces_env.vector import SmartHomeVectorEnv
from planners.tradeoff.front import TOLERANCE, Front, Point


def check_band(home: Home) -> None:
    if not home.privacy:
        raise InputError(f"{home.name}: has no band, so there is nothing to trade. Give it a [privacy] table.")


def _reward(info: dict[str, Any], penalty_per_kwh: float) -> np.ndarray:
    """Return a step's reward vector, or a row for each env if `info` is batched."""
    excess_kwh = info["excess_wh"] * KWH_PER_WH
    both = np.array([CENTS * (info["cost"] - penalty_per_kwh * excess_kwh), excess_kwh], np.float32)
    return np.subtract(0, both.T, order="C")


class TradeoffEnv(SmartHomeEnv):
    """`SmartHomeEnv` with a vector reward, by MO-Gymnasium's conventions: minus (cost in cents, excess in kWh).

    The cost is without the band's penalty.

    Args:
        home: A preset's name, the path of a home file, or a `Home`. It must have a band.
        control: "wide" or "battery". The other controls cannot choose to leave the band, as the Pareto front needs.
        render_mode: "ansi" or "rgb_array".
    """

    def __init__(self, home: str | Path | Home = "eco", control: str = "wide", render_mode: str | None = None) -> None:
        if control not in ("wide", "battery"):
            raise InputError(f'control: {control!r} cannot reach the whole front. Use "wide" or "battery".')
        super().__init__(home, control, render_mode)
        check_band(self.home)
        self.reward_space = spaces.Box(-np.inf, np.array([np.inf, 0], np.float32))
        self.reward_dim = 2
        self._penalty_per_kwh = self.home.penalty_per_kwh
        self._fronts: dict[tuple[float, float], list[Point]] = {}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = super().step(action)
        return observation, _reward(info, self._penalty_per_kwh), terminated, truncated, info

    def pareto_front(self, gamma: float = 1.0, tolerance: float = TOLERANCE) -> list[np.ndarray]:
        """The Pareto front: the expected discounted vector return at each vertex, from least cost to least excess.

        Each vertex is the return of a deterministic policy that was solved for this `gamma`.

        Args:
            gamma: The discount for each slot: above 0, and at most 1.
            tolerance: As in `planners.frontier`.
        """
        check_number("gamma", gamma, 1e-9, 1)
        if (gamma, tolerance) not in self._fronts:
            self._fronts[gamma, tolerance] = Front(self.home, gamma).refine(tolerance)
        units = self.home.days * np.array([CENTS, KWH_PER_WH])
        return [0 - units * (point.cost, point.excess_wh) for point in self._fronts[gamma, tolerance]]

    convex_coverage_set = pareto_front


class TradeoffVectorEnv(SmartHomeVectorEnv):
    """The batched form of `TradeoffEnv`, whose rewards have the shape (`num_envs`, 2).

    Gymnasium's own vector envs hold one number for each env's reward, so they cannot serve this id.
    """

    def __init__(
        self,
        num_envs: int = 1,
        home: str | Path | Home = "eco",
        control: str = "wide",
        render_mode: None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
    ) -> None:
        if render_mode is not None:
            raise InputError("render_mode: the batched env cannot render. Use MO-Gymnasium's MOSyncVectorEnv.")
        single = TradeoffEnv(home, control)
        super().__init__(
            num_envs, single.home, control, max_episode_steps=max_episode_steps, autoreset_mode=autoreset_mode
        )
        self.reward_space, self.reward_dim = single.reward_space, single.reward_dim
        self.pareto_front = self.convex_coverage_set = single.pareto_front
        self._penalty_per_kwh = single.home.penalty_per_kwh

    def _rewards(self, info: dict[str, Any]) -> np.ndarray:
        return _reward(info, self._penalty_per_kwh)
