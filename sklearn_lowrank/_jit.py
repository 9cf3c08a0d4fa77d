"""Compile kernels with numba, which is imported only when the first one runs."""

import gc
from collections.abc import Callable
from functools import cached_property, update_wrapper
from types import FunctionType
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

#: Lets sums vectorise while NaN and infinity keep their meaning. It breaks error-free arithmetic.
REORDER_SUMS = frozenset({"reassoc", "contract"})


class _Kernel:
    """A function that is compiled, or loaded from the cache, on its first call."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function = function
        self._options = options
        update_wrapper(self, function)

    def __call__(self, *args: Any) -> Any:
        if "_compiled" in self.__dict__ or not gc.isenabled():
            return self._compiled(*args)
        gc.disable()  # the collector would take a quarter of the time to compile
        try:
            return self._compiled(*args)
        finally:
            gc.enable()

    def __reduce__(self) -> str:
        return str(self._function.__qualname__)

    @cached_property
    def _compiled(self) -> Any:
        try:
            return self._compile(cache=True)
        except RuntimeError:  # no cache folder is writable
            return self._compile(cache=False)

    @cached_property
    def _as_callee(self) -> Any:
        # Code from the cache is optimised again with its caller, which orders its sums anew. The
        # last digits would then depend on which kernels an earlier process happened to run.
        return self._compile(cache=False) if self._reorders() else self._compiled

    def _callees(self) -> dict[str, "_Kernel"]:
        scope, names = self._function.__globals__, self._function.__code__.co_names
        return {name: scope[name] for name in names if isinstance(scope.get(name), _Kernel)}

    def _reorders(self) -> bool:
        return bool(self._options["fastmath"]) or any(
            k._reorders() for k in self._callees().values()
        )

    def _compile(self, cache: bool) -> Any:
        import numba

        # numba looks callees up among the globals, where it must find them compiled.
        callees = {name: callee._as_callee for name, callee in self._callees().items()}
        function = FunctionType(self._function.__code__, self._function.__globals__ | callees)
        return numba.njit(function, cache=cache, **self._options)


def kernel(
    *, fastmath: frozenset[str] = frozenset(), inline: bool = False
) -> Callable[[Function], Function]:
    """Mark a module-level function as a cached kernel that releases the GIL.

    Kernels take positional arguments only, and divide by zero as NumPy does. Each new dtype,
    memory order or read-only flag compiles again, so callers normalise what they pass.

    A kernel may call other kernels by their bare names. numba renews a cached kernel only when
    its own file changes: after editing a callee in another file, delete ``__pycache__``.
    """
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": set(fastmath) or False,
        "inline": "always" if inline else "never",
        "no_cfunc_wrapper": True,
    }

    def decorate(function: Function) -> Function:
        return cast(Function, _Kernel(function, options))

    return decorate
