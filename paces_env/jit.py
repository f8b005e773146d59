"""How kernels are compiled. None of them allocates, and none checks bounds."""

import hashlib
import sys
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any, TypeVar, cast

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
            print("PACES is compiling its kernels. That takes up to half a minute, once.", file=sys.stderr)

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
    # numba watches only a kernel's own file. Naming its cache after the files that it inlines covers those too.
    function.__qualname__ += "_" + hashlib.sha256(b"".join(_inlined_sources(function))).hexdigest()[:8]
    try:
        return njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # No writable cache folder: compile in each process instead.
        return njit(nogil=True, **_OPTIONS)(function)


def _inlined_sources(function: Any) -> list[bytes]:
    files, waiting = set(), [function.__globals__]
    while waiting:
        names = waiting.pop()
        if names["__file__"] not in files:
            files.add(names["__file__"])
            modules = {getattr(value, "__module__", None) for value in names.values() if callable(value)}
            found = (vars(sys.modules[module]) for module in modules if module in sys.modules)
            waiting += [each for each in found if each.get("__file__") in _sources]
    return sorted(_sources[file] for file in files if file in _sources)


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
