"""The decorators `kernel` and `inlined` compile Python functions with numba, and cache the result on disk.

A kernel is a compiled function that Python calls. It cannot allocate memory, and it does not check array bounds. Its
type annotations are its numba signature, so it is compiled once, whatever arguments it is first called with.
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

# The tests set this hook, to check each kernel call's arguments against the kernel's signature.
check_arguments: Callable[[Any, tuple[Any, ...], tuple[Any, ...]], None] | None = None
_sources: dict[str, bytes] = {}  # the hash of each source file of compiled code


class _Announcer(Listener):
    """A listener that prints one notice when numba first compiles a kernel that is not in the disk cache."""

    said = False

    def on_start(self, event: Any) -> None:
        if not self.said:
            self.said = True
            print("PACES is compiling the code that it has not run before. Later runs reuse it.", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        """Do nothing. numba requires a listener to have this method."""


_ANNOUNCER = _Announcer()


class _PartLibrary(JITCodeLibrary):
    """A numba code library for a function that is only ever inlined into kernels.

    It skips the optimisation and the machine code that numba would otherwise produce for the function on its own.
    """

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
    """Record the hash of a source file of compiled code, so that editing the file invalidates cached kernels."""
    if file not in _sources:
        _sources[file] = hashlib.sha256(Path(file).read_bytes()).digest()


for _file in Path(__file__).parent.glob("*.py"):
    compiled_from(str(_file))


def inlined(function: F) -> F:
    """Mark a function that kernels may call, and inline it into them. Called from Python, it runs uncompiled."""
    compiled_from(function.__code__.co_filename)
    return cast(F, register_jitable(forceinline=True, pipeline_class=_PartCompiler, **_OPTIONS)(function))


def _constant(value: Any) -> Any:
    """Return the part of a global variable that numba would compile in as a constant, or None if there is none.

    The result has the same repr in every process, so it can be part of a cache key.
    """
    if isinstance(value, tuple):
        return [_constant(each) for each in value]
    if isinstance(value, type):
        return getattr(value, "_fields", None), _constant(tuple(getattr(value, "_field_defaults", {}).values()))
    return np.asarray(value).tolist() if isinstance(value, int | float | str | np.generic | np.ndarray) else None


def _compiled_in(function: Any) -> list[str]:
    """List what a kernel's machine code depends on, for its cache key.

    That is the hash of each source file that it may inline, and the value of each constant that those files can name.
    """
    found, seen = [], set()
    waiting = [sys.modules[function.__module__], sys.modules[__name__]]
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
    """Call `_body` with its named tuples passed by reference.

    This is a template: each kernel is compiled from a copy in which the global `_body` is that kernel's function.
    """
    return _body(*by_reference(arguments))  # type: ignore[name-defined]  # noqa: F821


def _compiled(function: Any, signature: tuple[Any, ...]) -> Callable[..., Any]:
    """Compile the function for this signature, or load its machine code from the disk cache."""
    # numba notices changes only to a kernel's own file, so the cache entry's name includes a hash of its dependencies.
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
    """Compile the decorated function with numba on its first call, taking the signature from its annotations.

    The caller must pass exactly those types. They are not checked, because numba's check takes longer than most kernels
    take to run.
    """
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
