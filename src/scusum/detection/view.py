"""What a test is shown of the next frames of a stream."""

from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array


@dataclass(slots=True)
class View:
    """n frames of d channels, and what each model of the normal makes of them.

    NaN marks whatever is missing or cannot be scored. The network's arrays are in units of the noise that it
    expects, given the earlier frames.

    Attributes:
        frames: (n, d), in the data's units. A counter is given by its steps, and a category by its rank.
        seconds: (n,) since 1970; NaN without time stamps.
        breaks: (n,), true after a gap in time.
        past: (n, lags, d), the earlier frames that the network uses, the latest first, in deviations from the mean
            of training. They are clipped, and 0 for a channel that wanders or is very slow.
        score: (n, d), the learned score ψ = ∇ᵤ log p(y|x).
        innovation: (n, d), the part u of each frame that the earlier ones do not explain.
        prediction: (n, d), the part that they do, beyond the network's linear start.
        log_scale: (n, d), the logarithm of the inverse size of the expected noise.
        value: (n, d), the frames less the effect of the context.
        level: (n, d), the value less its cycle.
        step: (n, d), the value less the one before.
        jump: (n, d), the value less that of five frames before, in deviations of the value in training. It is NaN for
            a channel that forgets its value within five frames.
        leap: (n, d), as much of the jump as came in a single step.
        in_mode: (n, d), for a channel that switches between modes: the value in deviations from the middle of its mode.
        spell: (n, d), for such a channel: the frames since it entered that mode.
        memory: (n, d), the value less the nearest frame of training. It is filled if a test `uses` it.
        linear: (n, d), what the other channels and the last frames do not explain. Likewise.
    """

    frames: Array
    seconds: Array
    breaks: Array
    past: Array
    score: Array
    innovation: Array
    prediction: Array
    log_scale: Array
    value: Array
    level: Array
    step: Array
    jump: Array
    leap: Array
    in_mode: Array
    spell: Array
    memory: Array
    linear: Array

    @classmethod
    def of(cls, frames: Array, seconds: Array, breaks: Array) -> "View":
        """A view that no model has filled in."""
        none = np.full(frames.shape, np.nan)
        known = {"frames": frames, "seconds": seconds, "breaks": breaks, "value": frames, "level": frames}
        return cls(**dict.fromkeys(cls.__dataclass_fields__, none) | known | {"past": none[:, None]})

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, rows: slice) -> "View":
        return View(*[getattr(self, name)[rows] for name in self.__dataclass_fields__])
