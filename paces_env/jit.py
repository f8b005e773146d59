"""How kernels are compiled. None of them allocates, and none checks bounds.

A kernel's annotations are its signature. So it is compiled once, and for the same types whatever it is first given.
"""

import copy
import gc
import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin

import numpy as np
from numba import njit, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.event import Listener, install_listener
from numba.extending import intrinsic, register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Arrays in C order, by their type and their number of axes
Floats = Annotated[np.ndarray, types.float64[::1]]
Floats2 = Annotated[np.ndarray, types.float64[:, ::1]]
Floats3 = Annotated[np.ndarray, types.float64[:, :, ::1]]
Floats4 = Annotated[np.ndarray, types.float64[:, :, :, ::1]]
Singles2 = Annotated[np.ndarray, types.float32[:, ::1]]
Ints = Annotated[np.ndarray, types.int64[::1]]
Ints2 = Annotated[np.ndarray, types.int64[:, ::1]]
Ints3 = Annotated[np.ndarray, types.int64[:, :, ::1]]
Words = Annotated[np.ndarray, types.uint64[::1]]
Flags = Annotated[np.ndarray, types.boolean[::1]]
Flags2 = Annotated[np.ndarray, types.boolean[:, ::1]]

# Without numba's runtime, passing an array or a view costs no atomic reference count.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
check_arguments: Callable[[Any, tuple[Any, ...], tuple[Any, ...]], None] | None = None  # The tests set this.
_sources: dict[str, bytes] = {}  # the digest of each file of compiled code


@cache
def numba_type(annotation: Any) -> Any:
    """For a number, an array above, or a named tuple of those. `Annotated[Tuple, Array]` gives all fields one type."""
    if get_origin(annotation) is not Annotated:
        fields = getattr(annotation, "__annotations__", {}).values()
        return _SCALARS.get(annotation) or types.BaseTuple.from_types(list(map(numba_type, fields)), annotation)
    kind, own = get_args(annotation)
    return types.NamedUniTuple(numba_type(own), len(kind._fields), kind) if hasattr(kind, "_fields") else own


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
    """A part is only ever inlined. numba would optimise it and emit its machine code anyway, which is half its time."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "available_externally"


class _PartCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _PartLibrary(target.codegen(), "part"), *others)


def compiled_from(file: str) -> None:
    if file not in _sources:
        _sources[file] = hashlib.sha256(Path(file).read_bytes()).digest()


compiled_from(__file__)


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


def _compiled(function: Any, signature: tuple[Any, ...]) -> Callable[..., Any]:
    """The function's machine code, from the cache on disk if that is possible."""
    # numba watches only a kernel's own file, so the cache is named after all else that is compiled into it.
    digest = hashlib.sha256(repr(sorted(_compiled_in(function))).encode()).hexdigest()[:8]
    function.__qualname__ = f"{function.__name__}_{digest}"
    try:
        dispatcher = njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # No writable cache folder: compile in each process instead.
        dispatcher = njit(nogil=True, **_OPTIONS)(function)
    collecting = gc.isenabled()
    gc.disable()  # The compiler makes many objects and frees few, so collecting them only slows it.
    try:
        with install_listener("numba:compile", _ANNOUNCER):
            return dispatcher.compile(signature)
    finally:
        if collecting:
            gc.enable()


def kernel(function: F) -> F:
    """A compiled function. Its arguments' types are not checked, which takes numba longer than most kernels run."""
    compiled_from(function.__code__.co_filename)
    entry, signature = None, ()

    def call(*arguments: Any) -> Any:
        nonlocal entry, signature
        if entry is None:
            signature = tuple(numba_type(each.annotation) for each in inspect.signature(function).parameters.values())
            entry = _compiled(function, signature)
        if check_arguments:
            check_arguments(function, signature, arguments)
        return entry(*arguments)

    return cast(F, call)


@intrinsic
def write_packed(typing: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], context.get_data_type(value).as_pointer())
        context.pack_value(builder, value, arguments[1], pointer)

    return types.void(types.int64, value), generate


@intrinsic
def unpacked(typing: Any, address: Any, kind: Any) -> Any:
    """In a kernel: the named tuple of that class whose `Packed.address` this is."""
    own = numba_type(kind.instance_class)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], context.get_data_type(own).as_pointer())
        return context.unpack_value(builder, own, pointer)

    return own(types.int64, kind), generate


def _words(value: Any) -> int:
    """At most how many 8-byte words numba needs for it. An array has five, and two more for each axis."""
    return sum(map(_words, value)) if isinstance(value, tuple) else 5 + 2 * np.ndim(value)


class Packed:
    """A named tuple in numba's own form, which a kernel reads by its address. The address lasts as long as this does.

    That spares each call the unpacking of every array, and lets one array of addresses give each env its own home. The
    tuple's method `write` must be a kernel that calls `write_packed`.
    """

    def __init__(self, value: Any) -> None:
        self.value, self._buffer = value, np.empty(_words(value), np.int64)
        self.address = self._buffer.ctypes.data
        value.write(self.address)

    def __reduce__(self) -> tuple[Any, ...]:
        return Packed, (self.value,)


class Writable:
    """For an object whose arrays are written in place. Ray, Dask and joblib may unpickle them read-only and shared."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(copy.deepcopy(state) if _read_only(tuple(state.values())) else state)


def _read_only(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return any(map(_read_only, value))
    return isinstance(value, np.ndarray) and not value.flags.writeable
