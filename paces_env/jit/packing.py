"""Arrays that outlast a kernel's call: packed for it once, and kept writable in copies."""

import copy
import hashlib
import threading
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from paces_env.jit.references import Reference
from paces_env.jit.signatures import numba_type

_BLOCK_WORDS = 1 << 20


@intrinsic
def write_packed(typing: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(builder.load(arguments[1]), builder.inttoptr(arguments[0], arguments[1].type))

    return types.void(types.int64, value), generate


@intrinsic
def packed_at(typing: Any, address: Any, kind: Any) -> Any:
    """In a kernel: the named tuple of the class `kind` whose `Packed.address` this is."""
    own = Reference(numba_type(kind.instance_class))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(own))

    return own(types.int64, kind), generate


@intrinsic
def on_stack(typing: Any, packed: Any) -> Any:
    """In a kernel: a local copy of a packed tuple. No store to an array can change it, so loops read each field once."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, builder.load(arguments[0]))

    return packed(packed), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """In a kernel: ask the processor to load an element into its cache, and go on meanwhile. Any flat index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        reading, all_levels, data = map(cgutils.int32_t, (0, 3, 1))
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(function, [builder.bitcast(element, cgutils.voidptr_t), reading, all_levels, data])

    return types.void(array, types.int64), generate


def _words(value: Any) -> int:
    """At most how many 8-byte words numba needs for it. An array has five, and two more for each axis."""
    return sum(map(_words, value)) if isinstance(value, tuple) else 5 + 2 * np.ndim(value)


class Arena:
    """Memory for the arrays of many homes, which keeps a step over all of them in the processor's caches.

    Equal arrays are held once. All lie in a few large blocks, for which NumPy asks the system for huge pages.
    """

    def __init__(self) -> None:
        self._free, self._held, self._lock = np.empty(0, np.int64), dict[Any, np.ndarray](), threading.Lock()

    def words(self, count: int) -> np.ndarray:
        """An unused array of that many 8-byte words."""
        with self._lock:
            if len(self._free) < count:
                self._free = np.empty(max(count, _BLOCK_WORDS), np.int64)
            taken, self._free = self._free[:count], self._free[count:]
        return taken

    def copy(self, value: Any) -> Any:
        """A tuple of numbers, arrays and tuples, with each array replaced by its copy in this arena."""
        if isinstance(value, tuple):
            return getattr(value, "_make", tuple)(map(self.copy, value))
        if not isinstance(value, np.ndarray):
            return value
        key = value.dtype, value.shape, hashlib.sha1(value.tobytes(), usedforsecurity=False).digest()
        if key not in self._held:
            own = self.words(value.nbytes // 8 + 1).view(value.dtype)[: value.size].reshape(value.shape)
            own[...] = value
            self._held[key] = own
        return self._held[key]


class Packed:
    """A named tuple in numba's own form, which a kernel reads by its address. The address lasts as long as this does.

    That spares each call the unpacking of every array, and lets one array of addresses give each env its own home. The
    tuple's method `write` must be a kernel that calls `write_packed`.
    """

    def __init__(self, value: Any, arena: Arena | None = None) -> None:
        self.value = arena.copy(value) if arena else value
        self._buffer = arena.words(_words(value)) if arena else np.empty(_words(value), np.int64)
        self.address = self._buffer.ctypes.data
        self.value.write(self.address)

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("An address means nothing in a copy. Pack the copy's own arrays.")


class Writable:
    """For an object whose arrays are written in place. Ray, Dask and joblib may unpickle them read-only and shared."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(copy.deepcopy(state) if _read_only(tuple(state.values())) else state)


def _read_only(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return any(map(_read_only, value))
    return isinstance(value, np.ndarray) and not value.flags.writeable
