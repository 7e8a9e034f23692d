"""Functions that numba compiles on first use, since importing it takes longer than a short job does."""

import sys
import zlib
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

# Below this many steps of a loop, plain Python is quicker than loading numba and its cache.
_MIN_COMPILED_STEPS = 20_000
_MAX_PLAIN_STEPS = 200_000  # in all calls together, as a fleet or a pipe comes in many small pieces
_helpers: list[Callable[..., Any]] = []
_unregistered: list[Callable[..., Any]] = []


def jitable(function: Function) -> Function:
    """Mark a plain function that compiled ones may call. It stays plain for every other caller."""
    _helpers.append(function)
    _unregistered.append(function)
    return function


class compiled:
    """A decorator. The function may call only `jitable` ones of ours, so that `python` can run it as it is."""

    def __init__(self, function: Callable[..., Any], fastmath: bool = False) -> None:
        self.python, self._fastmath, self._plain_steps = function, fastmath, 0
        self.__module__ = function.__module__

    def __reduce__(self) -> str:
        """Pickled by its name, as a plain function is."""
        return self.python.__qualname__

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
            "nogil": True,
            "fastmath": {"reassoc", "contract", "nsz"} if self._fastmath else False,
        }
        # Numba's disk cache goes by the function's name and file, and would miss an edit to a helper elsewhere.
        named = FunctionType(self.python.__code__, self.python.__globals__, None, self.python.__defaults__)
        named.__qualname__ = f"{self.python.__qualname__}_{self._helpers_checksum():08x}"
        try:
            return numba.njit(cache=True, **options)(named)
        except RuntimeError:  # nowhere to write the cache
            return numba.njit(**options)(self.python)

    def _helpers_checksum(self) -> int:
        reached = [self.python]
        for function in reached:  # it grows, since helpers call helpers in further files
            visible = {id(value) for value in function.__globals__.values()}
            reached += [
                helper
                for helper in _helpers
                if visible & {id(helper), id(sys.modules.get(helper.__module__))} and helper not in reached
            ]
        files = {Path(helper.__code__.co_filename) for helper in reached[1:]}
        return zlib.crc32(b"".join(file.read_bytes() for file in sorted(files) if file.is_file()))

    def __call__(self, *arguments: Any) -> Any:
        return self.native(*arguments)

    def pinned(self, *arguments: Any) -> Callable[..., Any]:
        """The function for the types of these arguments, without the check that is most of a short call's time.

        Every call of it must give the same types, and arrays of the same layout.
        """
        import numba

        return self.native.compile(tuple(map(numba.typeof, arguments)))  # type: ignore[attr-defined,no-any-return]

    def for_work(self, steps: int) -> Callable[..., Any]:
        """The plain function for a little work, unless the compiled one is loaded anyway."""
        self._plain_steps += steps
        little = steps < _MIN_COMPILED_STEPS and self._plain_steps < _MAX_PLAIN_STEPS
        return self.python if little and "native" not in self.__dict__ else self.native
