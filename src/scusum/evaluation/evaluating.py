"""`scusum.evaluate`: a detector against labelled events, or a model's loss on new data."""

import os
from dataclasses import fields, replace
from typing import Any

import numpy as np

from scusum.data.trajectory import Trajectory
from scusum.detection.detector import Detector
from scusum.detection.loading import load
from scusum.errors import InputError, require_known
from scusum.evaluation.loss import model_figures
from scusum.evaluation.scorecard import label_text
from scusum.evaluation.streams import read_streams
from scusum.evaluation.watched import figures_of, watch_labelled
from scusum.io.options import ReadOptions
from scusum.scores.model import Model

LABEL_COLUMN = "label"  # unless another is named


def evaluate(
    detector: Detector | Model | str | os.PathLike[str],
    data: Any,
    label: Any = None,
    *,
    pre: Any = None,
    **reading: Any,
) -> dict[str, Any]:
    """Score a detector's alarms against labelled events, or a model on data that it has not seen.

    Each recording is watched from its start under `after_alarm="track"`, and the counts are summed. An *event*
    is a run of frames with a label above 0, and an *onset* is an alarm whose regime is not "pre". A *normal
    frame* has label 0, and is not within 5 frames before an event or 30 after it.

    Args:
        detector: a detector, a model, or the file of either.
        data: a DataFrame, array, trajectory, file, folder or glob, or a list of them.
        label: the name of the label column, "label" by default; or (n,) labels for a single recording.
        pre: the label of normal operation, where that is not 0 or the one that the detector was fitted with.
        **reading: any keyword of `scusum.read`, such as `group` or `time`.

    Returns:
        For a model, `test_loss`, `pairs`, `val_loss` and `hyvarinen`. For a detector these figures, of which
        a ratio to zero is None:

        - `events`, and `found`: those with an onset from 5 frames before them to 5 after their end;
        - `false_alarms`: onsets on normal frames;
        - `f1`: 2·found / (found + events + false alarms);
        - `time_in_alarm`: the share of normal frames between an onset and the next return to "pre";
        - `held`: the share of an event's frames that are in alarm, as a mean over the `lasting_events`, which
          are those of 100 frames or more;
        - `run_length`: normal frames for each false alarm, or all of them if `run_length_is_lower_bound`;
        - `delays`, `median_delay`: each found event's frames up to and including its alarm;
        - `batadal_s`: the ranking score of the BATADAL competition;
        - `frames`, `normal_frames` and `alarms`: counts;
        - `streams`: the same for each recording, with its `source`.

    Examples:
        >>> import numpy as np, scusum
        >>> rng = np.random.default_rng(0)
        >>> normal, faulty = rng.normal(size=(2000, 2)), rng.normal(4, 1, size=(2000, 2))
        >>> detector = scusum.fit(normal[400:], faulty[100:], b=6, M=2, model="linear", trainer={"max_epochs": 0})
        >>> stream = np.concatenate([normal[:200], faulty[:100], normal[200:400]])
        >>> figures = scusum.evaluate(detector, stream, label=np.repeat([0, 1, 0], [200, 100, 200]))
        >>> figures["events"], figures["found"], figures["false_alarms"], figures["f1"]
        (1, 1, 0, 1.0)
    """
    require_known("evaluate", reading, [option.name for option in fields(ReadOptions)])
    subject = load(detector) if isinstance(detector, str | os.PathLike) else detector
    if isinstance(subject, Model):
        if label is not None or pre is not None:
            raise InputError(
                "label and pre score a detector's alarms, and a model raises none. Leave them out."
            )
        return model_figures(subject, data, ReadOptions(**reading))
    if not isinstance(subject, Detector):
        raise InputError(
            f"evaluate takes a detector, a model or its file first, not a {type(subject).__name__}."
        )
    return figures_of(
        watch_labelled(subject, labelled_streams(subject, data, label, ReadOptions(**reading)), pre)
    )


def labelled_streams(detector: Detector, data: Any, label: Any, reading: ReadOptions) -> list[Trajectory]:
    """The streams in `data`, with labels from a column of this name, or with these very labels."""
    if label is None or np.ndim(label) == 0:
        return read_streams(
            detector, data, replace(reading, label=LABEL_COLUMN if label is None else str(label))
        )
    streams, values = read_streams(detector, data, reading), np.asarray(label)
    if len(streams) != 1 or values.shape != (len(streams[0]),):
        held = f"{len(streams[0]):,} frames" if len(streams) == 1 else f"{len(streams):,} streams"
        raise InputError(
            f"label has shape {values.shape}, but the data has {held}. "
            "Give a label for each frame of one recording, or the name of a column."
        )
    names, codes = np.unique(values.astype(str), return_inverse=True)
    texts = np.array(["" if name in ("nan", "None", "<NA>") else label_text(name) for name in names])
    return [replace(streams[0], labels=texts[codes])]
