"""Tells a job that a scheduler has started again from another job in the same folder."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

MARKER = ".started-by"


@dataclass(frozen=True)
class Identity:
    """What a job writes in its folder's marker, and what it accepts there as its own earlier start."""

    written: tuple[str, ...] = ()
    accepted: tuple[str, ...] = ()
    lasting: bool = False  # whether the marker stays after success: Slurm runs a whole script again

    @classmethod
    def of(cls, words: Sequence[str], launch: str | None) -> "Identity":
        """For a job with these settings. `launch` names its multirun, which submitit pickles and keeps."""
        digest = hashlib.sha256(repr(list(words)).encode()).hexdigest()[:16]
        by_launch = () if launch is None else (f"{launch} {digest}",)
        if "SLURM_JOB_ID" not in os.environ:
            return cls(by_launch, by_launch)
        by_slurm = (f"slurm {os.environ['SLURM_JOB_ID']} {digest}",)
        # Without a restart, the same command inside one allocation is a second run.
        restarted = os.environ.get("SLURM_RESTART_COUNT", "0") not in ("", "0")
        return cls(by_launch + by_slurm, by_launch + (by_slurm if restarted else ()), lasting=True)

    def began_in(self, folder: Path) -> bool:
        """Whether this job wrote the folder's marker."""
        try:
            return any(line in self.accepted for line in (folder / MARKER).read_text("utf-8").splitlines())
        except (OSError, UnicodeError):
            return False

    def mark(self, folder: Path) -> None:
        """Note in the folder that this job has begun there."""
        if self.written:
            (folder / MARKER).write_text("\n".join(self.written) + "\n", "utf-8")

    def release(self, folder: Path) -> None:
        """After success."""
        if not self.lasting:
            (folder / MARKER).unlink(missing_ok=True)
