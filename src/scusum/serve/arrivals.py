"""How often a stream's deliveries come, by the service's own clock."""

import time
from dataclasses import dataclass, field

MIN_PATIENCE = 10.0  # seconds
_MISSED_DELIVERIES = 3
_DECAY = 0.95  # of the longest wait, with each delivery


@dataclass
class Arrivals:
    """A sender of batches is idle between them, however close the stamps of its rows are.

    Attributes:
        longest_wait: of late, in seconds between two deliveries. None before the second.
        rows: in the last delivery.
        last: when it came, by `time.monotonic`. The time for which the service was down does not count.
    """

    longest_wait: float | None = None
    rows: int = 0
    last: float = field(default_factory=time.monotonic)

    @property
    def idle(self) -> float:
        """The seconds since the last delivery."""
        return time.monotonic() - self.last

    @property
    def patience(self) -> float:
        """The seconds without a delivery that are still usual."""
        usual = MIN_PATIENCE if self.longest_wait is None else self.longest_wait
        return max(MIN_PATIENCE, _MISSED_DELIVERIES * usual)

    @property
    def period(self) -> float:
        """The seconds for each row."""
        return max(self.longest_wait or 0.0, 1e-3) / max(self.rows, 1)

    def note(self, rows: int) -> None:
        """A delivery has come."""
        now = time.monotonic()
        if self.rows:
            # One outage must not make hours of silence usual.
            wait = min(now - self.last, 2 * self.patience)
            self.longest_wait = max(wait, _DECAY * (self.longest_wait or 0.0))
        self.rows, self.last = rows, now
