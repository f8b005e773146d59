"""A student's module, as the parts call it."""

import importlib.util
import sys
from collections.abc import Callable
from functools import cached_property
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from experiments.course.running.seeding import Seeder


class Mistake(Exception):
    """An answer of the wrong kind. The message says all that the student needs."""


class Work:
    """A student's file for one part, and the notes to hand back with its answer."""

    def __init__(self, folder: Path, file: Path) -> None:
        self.folder, self.file, self.seeder = folder, file, Seeder(folder)
        self.notes: list[str] = []
        self.afterwards: list[Callable[[], None]] = []  # checks that must not put the answer at risk
        self._before: set[str] | None = None

    @cached_property
    def module(self) -> ModuleType:
        return self.load()

    def load(self, seed: int = 0) -> ModuleType:
        """Imported anew, with the student's other modules, so that it remembers nothing."""
        if self._before is None:
            self._before = set(sys.modules)
        for name in set(sys.modules) - self._before:
            if Path(getattr(sys.modules[name], "__file__", None) or "/").is_relative_to(self.folder):
                del sys.modules[name]
            else:
                self._before.add(name)
        self.seeder.restart(seed)
        # By its path, since a file may have any name: "final.v2.txt", or that of a library.
        stem = self.file.stem
        name = stem if stem.isidentifier() and stem not in {*sys.modules, *sys.stdlib_module_names} else "_answer"
        loader = SourceFileLoader(name, str(self.file))
        spec: Any = importlib.util.spec_from_file_location(name, self.file, loader=loader)
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        loader.exec_module(module)
        return module

    def call(self, module: ModuleType, name: str, *arguments: Any) -> Any:
        """Call the student's function, which must exist and return something."""
        if not callable(function := getattr(module, name, None)):
            raise Mistake(
                f"{self.file.name} has no function {name}(). Write it, under the name that the starter gave it."
            )
        if (answer := function(*arguments)) is None:
            raise Mistake(f"{name}() returned None. Is a `return` missing, perhaps in one branch?")
        return answer

    def table(self, module: ModuleType, name: str, states: int, *arguments: Any) -> np.ndarray:
        """An action for each state."""
        answer = self.call(module, name, *arguments)
        try:
            actions = np.asarray(answer, float)
        except (TypeError, ValueError):
            actions = None
        if actions is None or actions.shape != (states,):
            got = f"a {type(answer).__name__}" if actions is None else f"an array of shape {actions.shape}"
            raise Mistake(f"{name}() must return one action for each of the {states} states, not {got}.")
        return actions
