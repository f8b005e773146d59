"""Seed every random number generator that a student's code is likely to use, so that its mark is repeatable."""

import random
import sys
from pathlib import Path
from typing import Any

import numpy as np


class Seeder:
    """Makes a student's code repeatable, by seeding the global random generators and any created without a seed."""

    def __init__(self, work: Path) -> None:
        self.unseeded = False  # whether the student's own code created a generator without a seed
        self._work, self._entropy = work, random.Random(0)
        plain_seed = random.Random.seed

        def seed(generator: random.Random, a: Any = None, version: int = 2) -> None:
            plain_seed(generator, self._bits(128) if a is None else a, version)

        random.Random.seed = seed  # type: ignore[method-assign, assignment]
        random.seed = random.random.__self__.seed  # type: ignore[attr-defined]
        np.random.bit_generator.randbits = self._bits  # type: ignore[attr-defined]

    def _bits(self, count: int) -> int:
        frame: Any = sys._getframe()
        for _ in range(4):  # Look a few frames up, past the generators' own constructors, for the student's code.
            frame = frame and frame.f_back
            self.unseeded |= bool(frame) and Path(frame.f_code.co_filename).is_relative_to(self._work)
        return self._entropy.getrandbits(count)

    def restart(self, seed: int = 0) -> None:
        """Reseed the global generators of `random`, NumPy and, if it is loaded, torch."""
        self._entropy.seed(seed)
        random.seed(seed)
        np.random.seed(seed)
        if torch := sys.modules.get("torch"):
            torch.manual_seed(seed)
