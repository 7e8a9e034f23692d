"""Functions that numba compiles on first use, since importing it takes longer than a short job does."""

from collections.abc import Callable
from functools import cached_property
from typing import Any


class compiled:
    """A decorator. The function may call no other function of ours, so that `python` can run it as it is."""

    def __init__(self, function: Callable[..., Any], fastmath: bool = False) -> None:
        self.python, self._fastmath = function, fastmath

    @classmethod
    def reordering(cls, function: Callable[..., Any]) -> "compiled":
        """Lets the compiler reorder sums, which it needs to vectorise them."""
        return cls(function, fastmath=True)

    @cached_property
    def native(self) -> Callable[..., Any]:
        import numba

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
        return self.python if steps < 20_000 and "native" not in self.__dict__ else self.native
