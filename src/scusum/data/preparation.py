"""Turns channels as a plant logs them into channels that have a law: rates, held values and ranks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scusum.compiled import compiled
from scusum.data.trajectory import Array, Trajectory

_RESET_SHARE = 0.5  # a counter that falls below this share of its reading has wrapped or been reset


class PreparationState(NamedTuple):
    """For each channel, of shape (d,)."""

    reading: Array  # the last one that was logged; NaN before the first
    prepared: Array  # what it was turned into
    age: Array  # frames since


@dataclass(frozen=True)
class Preparation:
    """What is done to each channel before a model sees it. Arrays have the shape (d,)."""

    counting: Array  # +1 or −1 for a counter, which becomes its step for each frame; else 0
    modulus: Array  # at which a counter wraps; 0 if that is not known
    hold: Array  # frames for which a slowly logged channel keeps its last value
    categories: (
        Array  # (d, k): a category channel's codes, the commonest first, then NaN. It becomes their rank.
    )

    @classmethod
    def none(cls, d: int) -> "Preparation":
        return cls(np.zeros(d), np.zeros(d), np.zeros(d), np.zeros((d, 0)))

    @cached_property
    def is_category(self) -> Array:
        return np.isfinite(self.categories).sum(axis=1) > 0

    @cached_property
    def does_nothing(self) -> bool:
        return not (self.counting.any() or self.hold.any() or self.is_category.any())

    def new_state(self) -> PreparationState:
        d = len(self.counting)
        return PreparationState(np.full(d, np.nan), np.full(d, np.nan), np.zeros(d))

    def apply(self, frames: Array, breaks: Array, state: PreparationState) -> Array:
        """The next (n, d) frames of a stream, prepared. `breaks` is true where one follows a gap in time."""
        if self.does_nothing:
            return frames
        prepared = np.array(frames, np.float64)
        _prepare.for_work(frames.size)(
            prepared,
            breaks,
            self.counting,
            self.modulus,
            self.hold,
            self.is_category,
            self.categories,
            *state,
        )
        return prepared

    def of_recording(self, trajectory: Trajectory) -> Trajectory:
        if self.does_nothing:
            return trajectory
        frames = self.apply(trajectory.frames, trajectory.break_flags(), self.new_state())
        return replace(trajectory, frames=frames, preparation=self.to_dict())

    def reordered(self, places: Sequence[int]) -> "Preparation":
        return Preparation(*(getattr(self, field.name)[list(places)] for field in fields(self)))

    def equals(self, other: "Preparation") -> bool:
        parts = ((getattr(self, field.name), getattr(other, field.name)) for field in fields(self))
        return all(np.array_equal(one, two, equal_nan=True) for one, two in parts)

    def to_dict(self) -> dict[str, Any]:
        codes = [[code for code in row if not math.isnan(code)] for row in self.categories.tolist()]
        return {field.name: getattr(self, field.name).tolist() for field in fields(self)} | {
            "categories": codes
        }

    @classmethod
    def from_dict(cls, content: Mapping[str, Any] | None, d: int) -> "Preparation":
        if not content:
            return cls.none(d)
        codes = np.full((d, max(map(len, content["categories"]))), np.nan)
        for row, known in zip(codes, content["categories"], strict=True):
            row[: len(known)] = known
        counting, modulus, hold = (np.array(content[name], float) for name in ("counting", "modulus", "hold"))
        return cls(counting, modulus, hold, codes)


@compiled
def _prepare(
    frames: Array, breaks: Array, counting: Array, modulus: Array, hold: Array, is_category: Array,
    categories: Array, reading: Array, prepared: Array, age: Array,
) -> None:  # fmt: skip
    for n in range(len(frames)):
        for i in range(frames.shape[1]):
            value = frames[n, i]
            age[i] += 1
            if breaks[n]:
                reading[i] = prepared[i] = np.nan
            if not np.isfinite(value):
                frames[n, i] = prepared[i] if age[i] <= hold[i] else np.nan
                continue
            if is_category[i]:
                rank = 0  # a category that training never showed comes after all the others
                while rank < categories.shape[1] and categories[i, rank] != value:
                    if np.isnan(categories[i, rank]):
                        break
                    rank += 1
                prepared[i] = rank
            elif not counting[i]:
                prepared[i] = value
            elif not (counting[i] > 0 and value < _RESET_SHARE * reading[i] and reading[i] > 0):
                prepared[i] = (value - reading[i]) / age[i]
            elif modulus[i] and reading[i] > _RESET_SHARE * modulus[i]:
                prepared[i] = (value + modulus[i] - reading[i]) / age[i]
            else:
                prepared[i] = np.nan
            frames[n, i], reading[i], age[i] = prepared[i], value, 0
