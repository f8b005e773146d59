"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, and cache it on disk where that is possible."""
    # Without numba's runtime, passing an array or a view costs no atomic reference count.
    options = {"_nrt": False, "error_model": "numpy", "forceinline": True}
    try:
        return cast(F, njit(cache=True, **options)(function))
    except RuntimeError:  # No writable cache folder: compile in each process instead.
        return cast(F, njit(**options)(function))
