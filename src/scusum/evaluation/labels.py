"""Which label stands for normal operation."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scusum.data.notes import quoted
from scusum.data.trajectory import Array, Trajectory
from scusum.detection.alarm import Alarm
from scusum.errors import InputError
from scusum.evaluation.scorecard import Scorecard, label_text

log = logging.getLogger("scusum")

_USUAL_NORMAL_LABELS = ("0", "false", "normal", "pre", "ok")  # in any letter case


@dataclass(frozen=True)
class Labelling:
    """How to read a label column.

    Attributes:
        regimes: the detector's regimes, "pre" first.
        normal: the label of normal operation.
        unlabelled: labels that are neither normal nor an event: numbers below 0, where 0 is normal.
        blank_is_normal: whether an empty label is normal, instead of continuing the one before.
    """

    regimes: Sequence[str]
    normal: str
    unlabelled: frozenset[str] = frozenset()
    blank_is_normal: bool = False

    @classmethod
    def of(
        cls,
        streams: Sequence[Trajectory],
        regimes: Sequence[str],
        pre: Any = None,
        fitted_with: str | None = None,
    ) -> "Labelling":
        """Decide from the labels of all streams together.

        Args:
            streams: labelled recordings.
            regimes: the detector's regimes.
            pre: the normal label, if the user named it.
            fitted_with: the normal label of the detector's training data, if that had labels.
        """
        seen = sorted({str(label) for stream in streams for label in np.unique(_labels(stream))})
        present = [label for label in seen if label]
        if not present:
            raise InputError("The label column is empty. Mark normal frames with 0, and events with 1.")
        normal = _normal_label(present, regimes, fitted_with) if pre is None else label_text(pre)
        if pre is not None and normal not in present:
            raise InputError(f"pre={pre}, but no frame has that label. The labels are {quoted(present, 10)}.")
        if normal is None:
            return cls._without_normal_label(present, "" in seen, regimes)
        below_zero = [label for label in present if (_number(label) or 0) < 0 and label not in regimes]
        if normal == "0" and pre is None and below_zero:
            log.warning(
                f"Frames labelled {quoted(below_zero)} count as neither normal nor an event. "
                "To count them as events, set pre=0."
            )
            return cls(regimes, normal, frozenset(below_zero))
        return cls(regimes, normal)

    @classmethod
    def _without_normal_label(
        cls, present: list[str], has_blanks: bool, regimes: Sequence[str]
    ) -> "Labelling":
        all_events = all(label in regimes[1:] or (_number(label) or 0) > 0 for label in present)
        if not all_events and not has_blanks:
            raise InputError(
                f"It is not clear which of the labels {quoted(present, 10)} is normal operation. Set pre=VALUE."
            )
        taken = "frames without a label are taken as normal" if has_blanks else "every frame is in an event"
        log.warning(f"No label stands for normal operation, so {taken}. If one does, set pre=VALUE.")
        return cls(regimes, "pre", blank_is_normal=has_blanks)

    def scorecard(self, stream: Trajectory, alarms: Sequence[Alarm]) -> Scorecard:
        """The card of a whole stream, with the alarms that it raised under `track`."""
        labels = _labels(stream)
        card = Scorecard(self.regimes, self.normal, tracking=True, unlabelled=self.unlabelled)
        card.add(0, np.where(labels == "", self.normal, labels) if self.blank_is_normal else labels, alarms)
        return card


def _labels(stream: Trajectory) -> Array:
    if stream.labels is None:
        raise InputError(f"{stream.source or 'The data'}: has no labels. Give a table with a label column.")
    return np.asarray(stream.labels, str)


def _normal_label(present: list[str], regimes: Sequence[str], fitted_with: str | None) -> str | None:
    if fitted_with in present:
        return fitted_with
    candidates = [label for label in present if label not in regimes[1:]]
    return next(
        (label for usual in _USUAL_NORMAL_LABELS for label in candidates if label.lower() == usual), None
    )


def _number(label: str) -> float | None:
    try:
        return float(label.replace(",", "."))
    except ValueError:
        return None
