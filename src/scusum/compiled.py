"""Functions that numba compiles on first use, since importing it takes longer than a short job does."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

# Below this many steps of a loop, plain Python is quicker than loading numba and its cache.
_MIN_COMPILED_STEPS = 20_000
_unregistered: list[Callable[..., Any]] = []


def jitable(function: Function) -> Function:
    """Mark a plain function that compiled ones may call. It stays plain for every other caller.

    Numba's disk cache does not notice an edit to a helper in another file. After one, delete `__pycache__`.
    """
    _unregistered.append(function)
    return function


class compiled:
    """A decorator. The function may call only `jitable` ones of ours, so that `python` can run it as it is."""

    def __init__(self, function: Callable[..., Any], fastmath: bool = False) -> None:
        self.python, self._fastmath = function, fastmath

    @classmethod
    def reordering(cls, function: Callable[..., Any]) -> "compiled":
        """Lets the compiler reorder sums, which it needs to vectorise them."""
        return cls(function, fastmath=True)

    @cached_property
    def native(self) -> Callable[..., Any]:
        import numba
        from numba.extending import register_jitable

        while _unregistered:
            register_jitable(error_model="numpy")(_unregistered.pop())
        options: Any = {
            "error_model": "numpy",
            "fastmath": {"reassoc", "contract", "nsz"} if self._fastmath else False,
        }
        try:
            return numba.njit(cache=True, **options)(self.python)
        except RuntimeError:  # nowhere to write the cache
            return numba.njit(**options)(self.python)

    def __call__(self, *arguments: Any) -> Any:
        return self.native(*arguments)

    def for_work(self, steps: int) -> Callable[..., Any]:
        """The plain function for a little work, unless the compiled one is loaded anyway."""
        return self.python if steps < _MIN_COMPILED_STEPS and "native" not in self.__dict__ else self.native
