"""The `kernel` decorator, which compiles a function over NumPy arrays for the CPU with Numba.

Importing this module imports Numba, which is slow. Code that can do without a kernel imports it on demand.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# These fast-math flags let LLVM vectorise sums. The flag that assumes finite values is left out, because
# minus infinity marks a forbidden choice.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "nogil": True, "error_model": "numpy"}


def kernel(function: Function, options: dict[str, Any] = _OPTIONS) -> Function:
    """Compile `function` on its first call, and cache the machine code on disk if a folder is writable.

    Args:
        function: A function that Numba can compile in nopython mode. It runs without the GIL, and its array
            indices are not checked.
        options: Keyword arguments for `numba.njit`, in place of the defaults.
    """
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
