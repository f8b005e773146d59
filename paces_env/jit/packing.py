"""Arrays that outlast a kernel's call: packed for it once, and kept writable in copies."""

import copy
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from paces_env.jit.references import Reference
from paces_env.jit.signatures import numba_type


@intrinsic
def write_packed(typing: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(builder.load(arguments[1]), builder.inttoptr(arguments[0], arguments[1].type))

    return types.void(types.int64, value), generate


@intrinsic
def unpacked(typing: Any, address: Any, kind: Any) -> Any:
    """In a kernel: the named tuple of that class whose `Packed.address` this is."""
    own = Reference(numba_type(kind.instance_class))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # The optimiser can tell that no store to an array changes a copy on the stack, so it reads each field once.
        packed = builder.inttoptr(arguments[0], context.get_value_type(own))
        return cgutils.alloca_once_value(builder, builder.load(packed))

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
