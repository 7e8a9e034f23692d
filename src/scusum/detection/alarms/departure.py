"""How the frames since a change differ from what was expected: in level, in noise, or only in a model's errors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scusum.data.trajectory import Array

CLEAR = 3.5  # standard errors at which a difference counts as shown
_WINSOR = 3.0  # deviations about the median, beyond which a value is an outlier
_QUIETEST = 0.05  # of the usual steps; a stuck channel counts as this, so that logarithms stay finite
_IN_PROPORTION = 0.4  # noise enlarges the steps by at least this share of what it does to the values
_TURNS = 3  # independent values, for a channel to have shown how far it varies
_STILL_STEPS = 6  # without a move, for a channel to be stuck whatever it did before


class Window(NamedTuple):
    """The last n frames of d channels, in the channels' own units.

    Attributes:
        frames: (n, d), NaN where missing.
        expected: (n, d).
        deviation: (d,), the usual size of their difference.
        step: (d,), the usual size of a step from frame to frame.
    """

    frames: Array
    expected: Array
    deviation: Array
    step: Array

    def last_sizes(self) -> Array:
        """(d,): how far out the last frames are, in deviations, but for a lone outlier."""
        return _median(np.abs(np.nan_to_num(self.frames[-3:] - self.expected[-3:]))) / self.deviation

    def frames_since_change(self, place: int, least: int) -> int:
        """The number of last frames, `least` or more, in which one channel's mean or steps differ most clearly.

        A CUSUM of running means leaves zero some frames after the change, so its own estimate is late.
        """
        frames, deviation, step = self.frames[::-1, place], self.deviation[place], self.step[place]
        z = np.nan_to_num((frames - self.expected[::-1, place]) / deviation)
        if len(z) <= least:
            return len(z)
        counts, most = np.arange(1, len(z) + 1), max(4.0, 1.5 * float(_median(np.abs(z[:3]))))
        of_level = (np.cumsum(z.clip(-most, most)) / counts) ** 2 / _mean_variance(deviation, step, counts)
        squares = np.nan_to_num((np.diff(frames) / step) ** 2, nan=1.0)
        variance = np.cumsum(np.minimum(squares, max(16.0, 4 * float(_median(squares[:3]))))) / counts[:-1]
        variance = np.maximum(variance, _QUIETEST**2)
        of_noise = np.r_[0.0, counts[:-1] * (variance - 1 - np.log(variance)) / 2]
        # Noise can end in a few frames that look like a step, but then it has shown before them too.
        step_alone = _is_a_step(z[:3]) and of_noise.max() < of_noise[:4].max() + CLEAR**2 / 2
        if of_noise[least - 1 :].max() > of_level[least - 1 :].max() and not step_alone:
            return least + int(of_noise[least - 1 :].argmax())
        return least + int(of_level[least - 1 :].argmax())


@dataclass
class Departure:
    """Arrays of shape (d,), in the channels' own units.

    Attributes:
        frames: how many were compared.
        expected: the value for the last of them.
        deviation: the usual size of the difference from that.
        move: the mean difference; that of the latest frames, if it is still on its way.
        error: the standard error of the move.
        scatter: the deviation about the move.
        noise: the size of the steps, over the usual.
        noise_error: the standard error of its logarithm.
        noisy: whether a change of the noise is shown, and is no effect of the move.
        only_steps: whether the values themselves vary as much as ever, so that it is their pace that has changed.
        still: whether the last frames all had one value.
    """

    frames: int
    expected: Array
    deviation: Array
    move: Array
    error: Array
    scatter: Array
    noise: Array
    noise_error: Array
    noisy: Array
    only_steps: Array
    still: Array

    @classmethod
    def of(cls, window: Window, frames: int) -> "Departure":
        """Of the window's last frames."""
        values, deviation, step = window.frames[-frames:], window.deviation, window.step
        residuals = values - window.expected[-frames:]
        present = ~np.isnan(residuals)
        count = present.sum(axis=0)
        if not present.all():
            residuals = np.where(present, residuals, np.nansum(residuals, axis=0) / np.maximum(count, 1))
        noise, steps, still = _steps(values, step)
        # Large steps are less likely by chance than their logarithm suggests.
        noise_error = np.clip(noise**-0.5, 0.7, 1) / np.sqrt(np.maximum(steps, 0.01))
        size = np.sqrt((residuals**2).mean(axis=0)) / deviation
        from_move = _is_a_step(residuals / deviation) if len(residuals) <= 8 else np.zeros(len(size), bool)
        louder = (noise > 1) & (noise > _IN_PROPORTION * size) & ~from_move
        noisy = (np.abs(np.log(noise)) > CLEAR * noise_error) & (louder | (noise < 1))
        spread = deviation * np.where(louder & noisy, noise, 1)

        move, error = _mean(residuals, spread), spread * np.sqrt(_mean_variance(deviation, step, count))
        late = max(len(residuals) // 4, 3)
        latest = _mean(residuals[-late:], spread)
        late_error = spread * np.sqrt(_mean_variance(deviation, step, np.minimum(count, late)))
        moving = np.abs(latest - move) > CLEAR * late_error
        move, error = np.where(moving, latest, move), np.where(moving, late_error, error)
        error = np.where(still, deviation, error)
        scatter = residuals.std(axis=0)
        varies = np.log(np.maximum(scatter / deviation, _QUIETEST))
        long_enough = _mean_variance(deviation, step, count) < 1 / _TURNS
        only_steps = long_enough & (count >= 4 * _TURNS) & (varies / np.log(noise + 1e-9) < 0.4)
        expected = _last_known(window.expected)
        return cls(
            len(values),
            expected,
            deviation,
            move,
            error,
            scatter,
            noise,
            noise_error,
            noisy,
            only_steps,
            still,
        )

    @property
    def moved(self) -> Array:
        """Whether a move is shown."""
        return np.abs(self.move) > CLEAR * self.error

    @property
    def significance(self) -> Array:
        """The larger of the move and the change of the noise, in standard errors."""
        return np.maximum(
            np.abs(self.move) / self.error, self.noisy * np.abs(np.log(self.noise)) / self.noise_error
        )


def _mean_variance(deviation: Array, step: Array, frames: Array) -> Array:
    """The variance of a mean over that of one frame, for an AR(1) channel with these steps."""
    return np.minimum(np.maximum(4 * (deviation / step) ** 2 - 1, 1) / np.maximum(frames, 1), 1.0)


def _is_a_step(z: Array) -> Array:
    """Whether a few values, in deviations, lie far out on one side: together, or on their way in one direction."""
    steps, nearest = np.diff(z, axis=0), np.abs(z).min(axis=0)
    one_side = ((z > 0).all(axis=0) | (z < 0).all(axis=0)) & (nearest > 2)
    one_way = ((steps > 0).all(axis=0) | (steps < 0).all(axis=0)) & (len(steps) > 1)
    return one_side & (one_way | (np.ptp(z, axis=0) < nearest))


def _median(values: Array) -> Array:
    """Along the first axis. NumPy's own takes several times as long on so few values."""
    ordered = np.sort(values, axis=0)
    return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def _mean(values: Array, deviation: Array) -> Array:
    """(d,) means that an outlier does not move."""
    middle = _median(values)
    reach = _WINSOR * np.maximum(deviation, 1.5 * _median(np.abs(values - middle)))
    return np.clip(values, middle - reach, middle + reach).mean(axis=0)


def _steps(values: Array, usual: Array) -> tuple[Array, Array, Array]:
    """Of (n, d) values: the size of their steps over the usual, how many there are, and whether they have ceased."""
    squares = (np.diff(values, axis=0) / usual) ** 2
    count = (~np.isnan(squares)).sum(axis=0)
    still = (squares[-_STILL_STEPS:] == 0).all(axis=0) & (count >= 2)
    squares = np.sort(np.nan_to_num(squares), axis=0)
    if spared := min(len(squares) // 4, 2):  # an outlier makes two large steps
        squares = np.minimum(squares, 4 * squares[-1 - spared])
    size = np.where(count > 0, np.sqrt(squares.sum(axis=0) / np.maximum(count, 1)), 1.0)
    return np.maximum(size * ~still, _QUIETEST), count, still


def _last_known(values: Array) -> Array:
    """(d,): the last of (n, d) values that is not NaN, or 0."""
    rows = len(values) - 1 - np.isnan(values[::-1]).argmin(axis=0)
    return np.nan_to_num(values[rows, np.arange(values.shape[1])])
