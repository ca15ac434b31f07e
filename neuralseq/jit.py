"""Numba kernels: the decorator that compiles them, and the rule for when prediction starts to use them.

Loading the kernels takes about a second, and compiling them, if their cache is empty, many seconds. Both take
longer than a short prediction without them. So a process predicts with plain code until it has been given
`FEW_TOKENS` tokens in all, and with the kernels from then on. The two ways agree up to rounding.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

FEW_TOKENS = 4000
"""The number of tokens from which a process uses the kernels."""

_MOST_STEPS = 10_000_000  # Python interprets about so many steps in the time that a kernel takes to compile.
_TOKENS_PER_CALL = 100  # However short its input is, a call to plain code takes as long as so many tokens.
# These fast-math flags let LLVM vectorise sums. The flag that assumes finite values is left out, because
# minus infinity marks a forbidden choice.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "nogil": True, "error_model": "numpy"}
_KERNEL_MARKS = b"@kernel", b"= kernel(", b"@simd.", b"@inlined", b"@emitter", b"from numba", b"import numba"
_IMPORT_OF_CONSTANT = re.compile(
    rb"^from neuralseq\.([\w.]+) import (?:\([^)]*?|.*?)\b[A-Z_]{2,}\b", re.MULTILINE
)

_tokens_seen = 0
_is_counted = ContextVar("is_counted", default=False)


def kernel(function: Function, options: dict[str, Any] = _OPTIONS) -> Function:
    """Compile `function` on its first call, and cache the machine code on disk if a folder is writable.

    This imports Numba, which is slow. Code that can do without a kernel imports its module on demand.

    Args:
        function: A function that Numba can compile in nopython mode. It runs without the GIL, and its array
            indices are not checked.
        options: Keyword arguments for `numba.njit`, in place of the defaults.
    """
    import numba

    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
    # Numba watches only a kernel's own file. After an update, it would keep the old code of the kernels that
    # this one calls from other files, and give wrong results. It has no public way to watch more files.
    with suppress(AttributeError):
        index = compiled._cache._cache_file
        index._source_stamp = index._source_stamp, digest_of_kernels()
    return compiled


@cache
def digest_of_kernels() -> str:
    """Return a hash of the package's files that have kernels, or constants that such a file imports.

    Other files are left out, so that a change to one of them does not compile every kernel again.
    """
    root = Path(__file__).parent
    sources = {
        path.relative_to(root).with_suffix("").as_posix(): path.read_bytes() for path in root.rglob("*.py")
    }
    names = {name for name, source in sources.items() if _has_kernels(source)}
    for module in _IMPORT_OF_CONSTANT.findall(b"\n".join(sources[name] for name in names)):
        name = module.decode().replace(".", "/")
        names.add(name if name in sources else f"{name}/__init__")
    return hashlib.sha256(b"".join(sources[name] for name in sorted(names))).hexdigest()


def _has_kernels(source: bytes) -> bool:
    """Return whether the `source` of a module may define code that becomes part of a kernel."""
    return any(mark in source for mark in _KERNEL_MARKS)


def use_kernels(tokens: int = 0) -> bool:
    """Return whether work on the CPU should use the kernels, after counting its `tokens`.

    Inside `counting`, the tokens have been counted already.
    """
    global _tokens_seen
    if tokens and not _is_counted.get():
        _tokens_seen += max(tokens, _TOKENS_PER_CALL)
    return _tokens_seen >= FEW_TOKENS


def start_kernels() -> None:
    """Make `use_kernels` true from now on."""
    global _tokens_seen
    _tokens_seen += FEW_TOKENS


def kernel_or_source(
    function: Function, tokens: int, steps: int, **stand_ins: Callable[..., Any]
) -> Function:
    """Return a kernel or, until `use_kernels`, its source as a Python function, which is its plain code.

    Args:
        function: The kernel.
        tokens: The number of tokens that it will be given.
        steps: About how often its innermost loops will run. With too many, the kernel is always returned.
        **stand_ins: NumPy functions for the source to call in place of the kernels of these names.
    """
    if use_kernels(tokens) or steps > _MOST_STEPS:
        return function
    return cast(Function, np.errstate(all="ignore")(_source(function, **stand_ins)))


@cache
def _source(function: Any, **stand_ins: Callable[..., Any]) -> Callable[..., Any]:
    """Return a copy of a kernel's Python function, which calls the sources of other kernels too."""
    source = getattr(function, "py_func", function)
    names = source.__globals__ | stand_ins
    for name in source.__code__.co_names:
        if hasattr(names.get(name), "py_func"):
            names[name] = _source(names[name], **stand_ins)
    return FunctionType(source.__code__, names, argdefs=source.__defaults__)


@contextmanager
def counting(tokens: int) -> Iterator[None]:
    """Count the `tokens` of a model's input once, however many of the model's parts then read them."""
    use_kernels(tokens)
    previous = _is_counted.set(True)
    try:
        yield
    finally:
        _is_counted.reset(previous)
