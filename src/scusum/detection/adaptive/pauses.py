"""A fault may pause, or hide for a while. A return must have lasted longer than that.

`now` is a monitor's record of SCALARS, and W the CUSUM of the return.
"""

from typing import Any

import numpy as np

from scusum.compiled import jitable
from scusum.detection.parameters import Parameters


@jitable
def count_calm(now: Any, W: float, p: Parameters) -> float:
    """Add a frame to the calm stretch, or end it if the fault has shown again. Gives W, or 0 if it has ended."""
    # One frame that speaks for the fault may be an outlier, unless the fault is known to come and go.
    shown = now["hits"] >= (1 if _usual_pause(now) > p.intermittent else 2)
    W *= max(now["evidence"] - p.b / 2, 0) < W and not shown
    now["evidence"] = max(now["evidence"], W) * (W > 0)
    if W > 0 or now["hidden"]:
        now["calm"] += 1
        return W
    pause = now["calm"] * (now["age"] > 0)
    now["shown"], now["paused"] = now["shown"] + 1, now["paused"] + pause**2
    now["patience"] = max(now["patience"], min(p.lull * pause, p.longest_lull))
    now["calm"], now["hits"], now["jumped_back"] = 1, 0, False
    return 0.0


@jitable
def note_increment(now: Any, ratio: float, p: Parameters) -> None:
    """Keep what the next frame needs of this one's log-ratio of the normal to the regime."""
    now["hidden"], now["hits"] = np.isnan(ratio), now["hits"] + (ratio < -p.b / 2)


@jitable
def is_calm_enough(now: Any, p: Parameters) -> bool:
    """Whether the calm stretch has outlasted the fault's own pauses, and the time for which it might hide."""
    hiding = now["hiding"]
    # A fault that has long shown does not hide. But one that came in a jump, and has not gone in one, may.
    if hiding and (now["jumped_back"] or not now["jumped"]):
        hiding *= hiding / (hiding + now["shown"])
    pauses = min(p.b * _usual_pause(now), p.longest_lull)
    return bool(now["calm"] >= max(now["patience"], now["needed"], hiding, pauses))


@jitable
def _usual_pause(now: Any) -> float:
    """The mean length L of the pauses, were they geometric. One of b·L frames then has a chance of exp(−b)."""
    return float(now["paused"] / max(now["frames"] - now["began"] - now["calm"], 1) / 2)
