"""How kernels are compiled. None of them allocates, and none checks bounds."""

import copy
import hashlib
import sys
from collections.abc import Callable
from itertools import count
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, typeof
from numba.core.event import Listener, install_listener
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Without numba's runtime, passing an array or a view costs no atomic reference count.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
CHECK_EVERY = 0  # The tests check the types in one call of so many.
_sources: dict[str, bytes] = {}  # the digest of each file of compiled code


class _Announcer(Listener):
    """numba tells it only when a kernel is not in the cache."""

    said = False

    def on_start(self, event: Any) -> None:
        if not self.said:
            self.said = True
            print("PACES is compiling its kernels. That takes about half a minute, once.", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        """There is nothing to add."""


_ANNOUNCER = _Announcer()


def compiled_from(file: str) -> None:
    if file not in _sources:
        _sources[file] = hashlib.sha256(Path(file).read_bytes()).digest()


def inlined(function: F) -> F:
    """A part of kernels. Called from Python, it is plain Python."""
    compiled_from(function.__code__.co_filename)
    return cast(F, register_jitable(forceinline=True, **_OPTIONS)(function))


def _dispatcher(function: Any) -> Any:
    # numba watches only a kernel's own file, so the cache is named after all else that is compiled into it.
    function.__qualname__ += "_" + hashlib.sha256(repr(sorted(_compiled_in(function))).encode()).hexdigest()[:8]
    try:
        return njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # No writable cache folder: compile in each process instead.
        return njit(nogil=True, **_OPTIONS)(function)


def _constant(value: Any) -> Any:
    """What numba would freeze of a global, in a form whose repr is the same in every process. None if nothing."""
    if isinstance(value, tuple):
        return [_constant(each) for each in value]
    if isinstance(value, type):
        return getattr(value, "_fields", None), _constant(tuple(getattr(value, "_field_defaults", {}).values()))
    return np.asarray(value).tolist() if isinstance(value, int | float | str | np.generic | np.ndarray) else None


def _compiled_in(function: Any) -> list[str]:
    """The digest of each file that a kernel may inline, and the value of each constant that those files can name."""
    found, seen, waiting = [], set(), [sys.modules[function.__module__]]
    while waiting:
        module = waiting.pop()
        if module not in seen:
            seen.add(module)
            found.append(_sources.get(module.__file__ or "", b"").hex())
            for name, value in vars(module).items():
                owner = sys.modules.get(getattr(value, "__module__", "")) if callable(value) else None
                if getattr(owner, "__file__", None) in _sources:
                    waiting.append(cast(ModuleType, owner))
                elif isinstance(value, ModuleType) and value.__name__.startswith(("paces_env.", "planners.")):
                    waiting.append(value)
                if not name.startswith("__") and _constant(value) is not None:
                    found.append(f"{module.__name__}.{name}={_constant(value)}")
    return found


class Writable:
    """For an object whose arrays are written in place. Ray, Dask and joblib may unpickle them read-only and shared."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(copy.deepcopy(state) if _read_only(tuple(state.values())) else state)


def _read_only(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return any(map(_read_only, value))
    return isinstance(value, np.ndarray) and not value.flags.writeable


def kernel(function: F) -> F:
    """A compiled function of arrays and numbers, cached on disk where that is possible."""
    return cast(F, _dispatcher(function))


def fixed_kernel(function: F) -> F:
    """A kernel whose arguments have the same types in every call, which is not checked.

    Finding the types of named groups takes numba longer than most of these kernels run.
    """
    dispatcher, entry, signature, calls = _dispatcher(function), None, (), count()

    def call(*arguments: Any) -> Any:
        nonlocal entry, signature
        if entry is None:
            signature = tuple(map(typeof, arguments))
            with install_listener("numba:compile", _ANNOUNCER):
                entry = dispatcher.compile(signature)
        elif CHECK_EVERY and next(calls) % CHECK_EVERY == 0 and tuple(map(typeof, arguments)) != signature:
            raise TypeError(f"{function.__name__} was compiled for {signature}, not {tuple(map(typeof, arguments))}")
        return entry(*arguments)

    return cast(F, call)
