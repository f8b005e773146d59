"""A split of a family, as a sequence that builds each home when it is asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, overload

from paces_env.errors import InputError, suggest
from paces_env.home.home import Home
from paces_env.home_file.shipped import FITTED

FIGURES = FITTED / "tasks"


@dataclass(frozen=True)
class Members(Sequence[Home]):
    """It holds no home, so it pickles in a few bytes."""

    build: Callable[[str, int], Home]
    split: str
    numbers: range

    @classmethod
    def of(cls, build: Callable[[str, int], Home], split: str, sizes: Mapping[str, int]) -> "Members":
        if not isinstance(split, str) or split not in sizes:
            raise InputError(f"split: there is no {split!r}. {suggest(str(split), sizes)}")
        return cls(build, split, range(sizes[split]))

    def __len__(self) -> int:
        return len(self.numbers)

    @overload
    def __getitem__(self, index: int) -> Home: ...
    @overload
    def __getitem__(self, index: slice) -> "Members": ...
    def __getitem__(self, index: Any) -> "Home | Members":
        if isinstance(index, slice):
            return Members(self.build, self.split, self.numbers[index])
        return self.build(self.split, self.numbers[index])
