"""How kernels are compiled. None of them allocates, and none checks bounds.

A kernel's annotations are its signature. So it is compiled once, and for the same types whatever it is first given.
"""

import gc
import hashlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.event import Listener, install_listener
from numba.extending import register_jitable

from paces_env.jit.references import by_reference
from paces_env.jit.signatures import numba_type

F = TypeVar("F", bound=Callable[..., Any])

check_arguments: Callable[[Any, tuple[Any, ...], tuple[Any, ...]], None] | None = None  # The tests set this.
_sources: dict[str, bytes] = {}  # the digest of each file of compiled code


class _Announcer(Listener):
    """numba tells it only when a kernel is not in the cache."""

    said = False

    def on_start(self, event: Any) -> None:
        if not self.said:
            self.said = True
            print("PACES is compiling the code that it has not run before. Later runs reuse it.", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        """There is nothing to add."""


_ANNOUNCER = _Announcer()


class _PartLibrary(JITCodeLibrary):
    """The code of a kernel's part, which is only ever inlined. numba would optimise it and emit machine code anyway."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "available_externally"


class _PartCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _PartLibrary(target.codegen(), "part"), *others)


# Without numba's runtime, passing an array or a view costs no atomic reference count.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled_from(file: str) -> None:
    if file not in _sources:
        _sources[file] = hashlib.sha256(Path(file).read_bytes()).digest()


for _file in Path(__file__).parent.glob("*.py"):
    compiled_from(str(_file))


def inlined(function: F) -> F:
    """A part of kernels. Called from Python, it is plain Python."""
    compiled_from(function.__code__.co_filename)
    return cast(F, register_jitable(forceinline=True, pipeline_class=_PartCompiler, **_OPTIONS)(function))


def _constant(value: Any) -> Any:
    """What numba would freeze of a global, in a form whose repr is the same in every process. None if nothing."""
    if isinstance(value, tuple):
        return [_constant(each) for each in value]
    if isinstance(value, type):
        return getattr(value, "_fields", None), _constant(tuple(getattr(value, "_field_defaults", {}).values()))
    return np.asarray(value).tolist() if isinstance(value, int | float | str | np.generic | np.ndarray) else None


def _compiled_in(function: Any) -> list[str]:
    """The digest of each file that a kernel may inline, and the value of each constant that those files can name."""
    found, seen, waiting = [], set(), [sys.modules[function.__module__], sys.modules[__name__]]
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


def _entry(arguments: tuple[Any, ...]) -> Any:
    """Each kernel is a copy of this, with a `_body` of its own."""
    return _body(*by_reference(arguments))  # type: ignore[name-defined]  # noqa: F821


def _compiled(function: Any, signature: tuple[Any, ...]) -> Callable[..., Any]:
    """The function's machine code, from the cache on disk if that is possible."""
    # numba watches only a kernel's own file, so the cache is named after all else that is compiled into it.
    digest = hashlib.sha256(repr(sorted(_compiled_in(function))).encode()).hexdigest()[:8]
    entry: Any = FunctionType(_entry.__code__, globals() | {"_body": function})
    entry.__qualname__ = f"{function.__module__}.{function.__name__}_{digest}"
    try:
        dispatcher = njit(cache=True, nogil=True, **_OPTIONS)(entry)
    except RuntimeError:  # No writable cache folder: compile in each process instead.
        dispatcher = njit(nogil=True, **_OPTIONS)(entry)
    collecting = gc.isenabled()
    gc.disable()  # The compiler makes many objects and frees few, so collecting them only slows it.
    try:
        with install_listener("numba:compile", _ANNOUNCER):
            return dispatcher.compile((types.Tuple(signature),))
    finally:
        if collecting:
            gc.enable()


def kernel(function: F) -> F:
    """A compiled function. Its arguments' types are not checked, which takes numba longer than most kernels run."""
    inlined(function)
    entry, signature = None, ()

    def call(*arguments: Any) -> Any:
        nonlocal entry, signature
        if entry is None:
            signature = tuple(numba_type(each.annotation) for each in inspect.signature(function).parameters.values())
            entry = _compiled(function, signature)
        if check_arguments:
            check_arguments(function, signature, arguments)
        return entry(arguments)

    return cast(F, call)
