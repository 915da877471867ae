"""Compilation and threads for hot loops."""

import os
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache, partial
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic, overload

from accounting.checked_cache import check_cache
from accounting.compiled_parts import link_into_callers
from data_feeds.errors import ConfigError

_Function = TypeVar("_Function", bound=Callable[..., Any])

THREADS_VARIABLE = "BACKTESTER_THREADS"
_MOST_HELPERS = 1024
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compiled(function: _Function) -> _Function:
    """Compile with Numba, release the GIL, and cache the machine code on disk.

    Numba caches beside the source, or in the user's cache folder when the install folder is read-only. Division by zero
    gives infinity or NaN, as in NumPy.
    """
    return _compile(function)


def compiled_in_place(function: _Function) -> _Function:
    """`compiled`, for a function that allocates and returns no array.

    It skips reference counting, which otherwise dominates both the compilation and the calls of small functions that
    take many arrays. So it cannot copy arrays by `a[:] = b`, and must call no function that returns a new array, which
    would never be freed.
    """
    return _compile(function, _nrt=False)


def compiled_fused(function: _Function) -> _Function:
    """`compiled_in_place`, where a product and a sum may be one instruction that rounds once.

    Long polynomials run up to twice as fast. The last bit may depend on a value's place in its array.
    """
    return _compile(function, _nrt=False, fastmath={"contract"})


def compiled_once(function: _Function) -> _Function:
    """`compiled_in_place`, for a function that other compiled ones call. It is optimised once, as a part of them."""
    dispatcher = compiled_in_place(function)
    if not numba.config.DISABLE_JIT:
        link_into_callers(dispatcher)
    return dispatcher


def inlined(function: _Function) -> _Function:
    """For a small part of a `compiled_in_place` function, whose loops must not be broken up by a call."""
    return cast(_Function, numba.njit(error_model="numpy", forceinline=True, _nrt=False, **_NO_WRAPPERS)(function))


def fused(a: float, b: float, c: float) -> float:
    """a * b + c. Compiled, it is one instruction where the processor has it, and rounds alike in and out of vectors."""
    return a * b + c


@intrinsic  # type: ignore[untyped-decorator]
def _multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        function = builder.module.declare_intrinsic("llvm.fmuladd", [double], ir.FunctionType(double, [double] * 3))
        return builder.call(function, arguments)

    return numba.float64(numba.float64, numba.float64, numba.float64), generate


@overload(fused, jit_options={"forceinline": True, "_nrt": False})
def _compiled_fused(a, b, c):  # type: ignore[no-untyped-def]  # Numba compares the two signatures.
    return lambda a, b, c: _multiply_add(a, b, c)


def _compile(function: _Function, fastmath: object = False, **options: bool) -> _Function:
    # Left unset, fastmath would be that of whichever function called this one first.
    jit = partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, fastmath=fastmath, **options)
    try:
        dispatcher = jit(cache=True)(function)
    except RuntimeError:
        warnings.warn("No folder can hold compiled code, so every run compiles it. Set NUMBA_CACHE_DIR.", stacklevel=1)
        return cast(_Function, jit()(function))
    check_cache(dispatcher)
    return cast(_Function, dispatcher)


def specialised(function: _Function, *example: object) -> _Function:
    """A compiled function's machine code for arguments typed like `example`. Calls skip Numba's check of types."""
    if numba.config.DISABLE_JIT:
        return function
    return cast(_Function, cast(Any, function).compile(tuple(numba.typeof(value) for value in example)))


def core_count() -> int:
    """The cores that this process may use. Worker processes are given one each."""
    setting = os.environ.get(THREADS_VARIABLE, "")
    if setting.isdigit() and int(setting) > 0:
        return int(setting)
    if setting not in ("", "0"):
        warnings.warn(f"{THREADS_VARIABLE} must be a whole number, not '{setting}'. All cores are used.", stacklevel=1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    work: Callable[[int, int], object], count: int, *, smallest: int = 1, threads: int | None = None
) -> None:
    """Call `work(first, stop)` on ranges that cover `count` items. Ranges must not depend on each other.

    Args:
        work: It should release the GIL, as compiled functions do. With no items, it is called once, on an empty range.
        count: The number of items.
        smallest: The fewest items that are worth a range of their own.
        threads: The most threads to use. The default is one for each core.
    """
    if count < 0 or smallest < 1:
        raise ConfigError(f"count must be at least 0 and smallest at least 1, not {count} and {smallest}.")
    threads = min(threads or core_count(), count // smallest)
    if threads <= 1:
        work(0, count)
        return
    pieces = min(4 * threads, count // smallest)
    waiting = deque(pairwise(count * piece // pieces for piece in range(pieces + 1)))
    errors: dict[int, BaseException] = {}

    def take_ranges() -> None:
        while not errors:
            try:
                first, stop = waiting.popleft()
            except IndexError:
                return
            try:
                work(first, stop)
            except BaseException as error:
                errors[first] = error

    # The caller works too, and waits only for helpers that have begun. So calls within calls cannot block each other.
    helpers = []
    try:
        # The pool refuses work once the main thread has ended.
        with suppress(RuntimeError):
            for _ in range(threads - 1):
                helpers.append(_helpers().submit(take_ranges))
        take_ranges()
    finally:
        waiting.clear()
        wait([helper for helper in helpers if not helper.cancel()])
    if errors:
        raise errors[min(errors)]


@cache
def _helpers() -> ThreadPoolExecutor:
    """Kept, since starting threads can take as long as their work. The pool starts one only when none is idle."""
    return ThreadPoolExecutor(_MOST_HELPERS)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.cache_clear)
