"""Store named tuples of arrays in numba's native layout, so that compiled code can read them by address.

A tuple is converted once, rather than on every call. The module also keeps arrays writable after unpickling.
"""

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
    """In compiled code, write the named tuple `value` to the memory at `address`, in numba's native layout."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(builder.load(arguments[1]), builder.inttoptr(arguments[0], arguments[1].type))

    return types.void(types.int64, value), generate


@intrinsic
def packed_at(typing: Any, address: Any, kind: Any) -> Any:
    """In compiled code, return the named tuple of class `kind` that is stored at a `Packed.address`.

    That is the address of a tuple that was stored in numba's native layout, as `write_packed` does.
    """
    own = Reference(numba_type(kind.instance_class))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(own))

    return own(types.int64, kind), generate


@intrinsic
def on_stack(typing: Any, packed: Any) -> Any:
    """In compiled code, copy a named tuple that is stored in numba's native layout (packed) to the stack.

    The optimiser then knows that no write to an array can change the tuple, so a loop needs to read each field only
    once.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, builder.load(arguments[0]))

    return packed(packed), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """In compiled code, ask the processor to load an array element into its cache, without waiting for it.

    `index` counts through the flattened array. An index that is out of bounds is harmless.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        reading, all_levels, data = map(cgutils.int32_t, (0, 3, 1))
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(function, [builder.bitcast(element, cgutils.voidptr_t), reading, all_levels, data])

    return types.void(array, types.int64), generate


def _words(value: Any) -> int:
    """Return an upper bound on the number of 8-byte words that numba needs to represent a value.

    An array's descriptor takes five words, and two more for each axis.
    """
    return sum(map(_words, value)) if isinstance(value, tuple) else 5 + 2 * np.ndim(value)


class Arena:
    """A memory pool for the arrays of many homes, which keeps a step over all of them in the processor's caches.

    Equal arrays are stored once. All arrays lie in a few large blocks, for which NumPy requests huge pages.
    """

    def __init__(self) -> None:
        self._free = np.empty(0, np.int64)
        self._held: dict[Any, np.ndarray] = {}
        self._lock = threading.Lock()

    def words(self, count: int) -> np.ndarray:
        """Allocate an uninitialised array of `count` 8-byte words from the pool."""
        with self._lock:
            if len(self._free) < count:
                self._free = np.empty(max(count, _BLOCK_WORDS), np.int64)
            taken, self._free = self._free[:count], self._free[count:]
        return taken

    def copy(self, value: Any) -> Any:
        """Return a nested tuple of numbers and arrays, with each array replaced by its copy in this pool."""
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
    """A named tuple stored in numba's native layout, which compiled code reads through the integer `address`.

    Passing an address saves numba from unboxing every array on every call, and an array of addresses can give each env
    of a batch its own home. The address is valid for as long as this object lives. The tuple must have a method
    `write(address)` that runs `write_packed` in compiled code.
    """

    def __init__(self, value: Any, arena: Arena | None = None) -> None:
        self.value = arena.copy(value) if arena else value
        self._buffer = arena.words(_words(value)) if arena else np.empty(_words(value), np.int64)
        self.address = self._buffer.ctypes.data
        self.value.write(self.address)

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("A Packed holds memory addresses, so it cannot be copied. Pack the copied arrays instead.")


class Writable:
    """A mixin that keeps an object's arrays writable after unpickling.

    Ray, Dask and joblib may unpickle arrays as read-only shared memory. In that case the object's state is copied.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(copy.deepcopy(state) if _read_only(tuple(state.values())) else state)


def _read_only(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return any(map(_read_only, value))
    return isinstance(value, np.ndarray) and not value.flags.writeable
