"""Import a student's Python file, and call its functions with checks on what they return."""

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
    """A student's function is missing or returned something invalid. The message is shown to the student as it is."""


class Work:
    """A student's Python file for one part of the assignment: imports it, calls it, and collects notes for feedback."""

    def __init__(self, folder: Path, file: Path) -> None:
        self.folder = folder
        self.file = file
        self.seeder = Seeder(folder)
        self.notes: list[str] = []
        self.afterwards: list[Callable[[], None]] = []  # extra checks, run only once the actions are safely written
        self._before: set[str] | None = None

    @cached_property
    def module(self) -> ModuleType:
        return self.load()

    def load(self, seed: int = 0) -> ModuleType:
        """Import the student's file afresh, with the random generators seeded, and return the module.

        The student's other modules are reloaded too, so that no state survives from an earlier import.
        """
        if self._before is None:
            self._before = set(sys.modules)
        for name in set(sys.modules) - self._before:
            if Path(getattr(sys.modules[name], "__file__", None) or "/").is_relative_to(self.folder):
                del sys.modules[name]
            else:
                self._before.add(name)
        self.seeder.restart(seed)
        # Import by path, since the file may have any name, such as "final.v2.txt" or that of a library.
        stem = self.file.stem
        name = stem if stem.isidentifier() and stem not in {*sys.modules, *sys.stdlib_module_names} else "_answer"
        loader = SourceFileLoader(name, str(self.file))
        spec: Any = importlib.util.spec_from_file_location(name, self.file, loader=loader)
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        loader.exec_module(module)
        return module

    def call(self, module: ModuleType, name: str, *arguments: Any) -> Any:
        """Call the student's function `name` and return its result. Raise Mistake if it is missing or returns None."""
        if not callable(function := getattr(module, name, None)):
            raise Mistake(
                f"{self.file.name} has no function {name}(). Write it, under the name that the starter gave it."
            )
        if (answer := function(*arguments)) is None:
            raise Mistake(f"{name}() returned None. Is a `return` missing, perhaps in one branch?")
        return answer

    def table(self, module: ModuleType, name: str, states: int, *arguments: Any) -> np.ndarray:
        """Call the student's function `name`, check that it returns one action per state, and return that array."""
        answer = self.call(module, name, *arguments)
        try:
            actions = np.asarray(answer, float)
        except (TypeError, ValueError):
            actions = None
        if actions is None or actions.shape != (states,):
            got = f"a {type(answer).__name__}" if actions is None else f"an array of shape {actions.shape}"
            raise Mistake(f"{name}() must return one action for each of the {states} states, not {got}.")
        return actions
