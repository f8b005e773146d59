"""Type annotations for arrays, from which compiled functions take their numba signatures."""

from functools import cache
from typing import Annotated, Any, get_args, get_origin

import numpy as np
from numba import types

# Each name is a C-contiguous array of one dtype. A digit gives the number of axes, if there is more than one.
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

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}


@cache
def numba_type(annotation: Any) -> Any:
    """Return the numba type for an annotation: a scalar type, one of this module's arrays, or a named tuple.

    `Annotated[SomeNamedTuple, Floats]` gives every field of the named tuple the type `Floats`.
    """
    if get_origin(annotation) is not Annotated:
        fields = getattr(annotation, "__annotations__", {}).values()
        return _SCALARS.get(annotation) or types.BaseTuple.from_types(list(map(numba_type, fields)), annotation)
    kind, own = get_args(annotation)
    return types.NamedUniTuple(numba_type(own), len(kind._fields), kind) if hasattr(kind, "_fields") else own
