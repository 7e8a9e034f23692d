"""Which features a detector's tests give, and where each stands among them all."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.habits import Habits
from scusum.detection.normals import NORMALS
from scusum.detection.series import varies
from scusum.detection.tests import Test, tests_named
from scusum.detection.tests.base import CAUSES, SCALES
from scusum.detection.view import View
from scusum.errors import InputError, require_choice

_LEAST_VALUES = 20  # in training, for a feature to be kept


@dataclass
class Layout:
    """The F features are those of each test in turn.

    Attributes:
        tests: by name.
        kept: for each test, whether each of its k·d features counts.
    """

    tests: dict[str, Test]
    kept: dict[str, Array]

    @classmethod
    def of(cls, tests: Mapping[str, Test], view: View, watched: Array, habits: Habits) -> "Layout":
        """The features that the training view has values of. `watched` is (d,)."""
        kept = {}
        for name, test in tests.items():
            rows, needs_noise = _checked(name, test, view), test.uses is not None or test.cause == "noise"
            counts = watched & ~(habits.drifts & test.steady) & (habits.noisy | (not needs_noise))
            counts &= ~(habits.held & (test.uses == "network"))
            own = np.resize(counts, rows.shape[1]) & (np.isfinite(rows).sum(axis=0) >= _LEAST_VALUES)
            if test.uses:
                own &= varies(rows)
            if own.any():
                kept[name] = own
        if not kept:
            raise InputError(
                f"tests={list(tests)}: none of these suits any channel. Leave tests out, or add others."
            )
        return cls({name: tests[name] for name in kept}, kept)

    @classmethod
    def from_dict(cls, kept: Mapping[str, Array]) -> "Layout":
        return cls(tests_named(kept), {name: np.asarray(own) for name, own in kept.items()})

    @cached_property
    def _columns(self) -> Array:
        return np.concatenate(list(self.kept.values()))

    @cached_property
    def levels(self) -> Array:
        """(F,): whether a feature is its channel's level."""
        return self.each([test.is_level for test in self.tests.values()])

    def rows(self, view: View) -> Array:
        """The (n, F) features of a view."""
        n = len(view)
        rows = np.concatenate(
            [test.features(view).reshape(n, -1) for test in self.tests.values()], 1, dtype=float
        )
        if rows.shape[1] != len(self._columns):
            raise InputError(
                f"One of the tests {list(self.tests)} has changed its features. Fit the detector again."
            )
        return rows.compress(self._columns, axis=1)

    def each(self, values: list[object]) -> Array:
        """(F,), from a value for each test."""
        return np.repeat(np.array(values), [own.sum() for own in self.kept.values()])

    def channels(self, d: int) -> Array:
        """(F,): the channel of each feature."""
        return np.concatenate([np.flatnonzero(own) % d for own in self.kept.values()])

    def statistics(self) -> list[tuple[str, int, int, int]]:
        """For each test at each of its scales: its name, its first and last feature, and the place of the scale."""
        edges = np.cumsum([0, *(own.sum() for own in self.kept.values())]).tolist()
        return [
            (name, edges[k], edges[k + 1], SCALES.index(scale))
            for k, (name, test) in enumerate(self.tests.items())
            for scale in test.scales
        ]


def _checked(name: str, test: Test, view: View) -> Array:
    """The (n, k·d) features of a test, which may be a user's."""
    if not test.scales or not set(test.scales) <= set(SCALES) or not test.share > 0:
        raise InputError(f"Test {name!r} needs scales out of {SCALES}, and a share above 0.")
    require_choice(f"the cause of test {name!r}", test.cause, CAUSES)
    if test.uses not in (None, "network", *NORMALS):
        raise InputError(f"Test {name!r} uses {test.uses!r}, which is no model of the normal.")
    rows, (n, d) = test.features(view), view.frames.shape
    if not isinstance(rows, np.ndarray) or rows.ndim not in (2, 3) or (len(rows), rows.shape[-1]) != (n, d):
        raise InputError(
            f"Test {name!r} must give an array of shape (n, d) or (n, k, d), here ({n}, {d}), "
            f"but gave {getattr(rows, 'shape', type(rows).__name__)}."
        )
    if not np.allclose(test.features(view[n - 1 :]), rows[-1:], equal_nan=True):
        raise InputError(
            f"Test {name!r} gives a frame other features alone than among others, so its alarms would depend on "
            "how a stream is cut. Use only the same row of the view; it has the earlier frames in past, step and jump."
        )
    return rows.reshape(n, -1)
