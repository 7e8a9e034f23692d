"""A model's loss on recordings, measured as training measures `val_loss`."""

import logging
from typing import Any

from scusum.data.channels import align, check_period
from scusum.data.pairs import Pairs, complete_runs
from scusum.detection.fitting import preparation_of
from scusum.detection.sources import recordings
from scusum.errors import InputError
from scusum.io.options import ReadOptions
from scusum.scores.model import Model

log = logging.getLogger("scusum")

_MAX_VALUES = 16_000_000  # of the pairs that are scored in the data's units


def model_figures(model: Model, data: Any, reading: ReadOptions) -> dict[str, Any]:
    """The mean Hyvärinen score of the pairs in `data`, which is the paper's loss, equation (15).

    Returns:
        `test_loss` in the network's own coordinates, its number of `pairs`, the model's `val_loss` from
        training, and `hyvarinen`, the same loss in the data's units.
    """
    from scusum.training.scoring import loss_on  # imports Lightning, which scoring alarms does not need

    preparation, streams = preparation_of(model), []
    categories = [
        name for name, is_category in zip(model.channels, preparation.is_category, strict=True) if is_category
    ]
    for one in recordings(data, reading, categories, model.context):
        check_period(one.period, model.period, one.source)
        streams.append(preparation.of_recording(align(one, model.channels, model.named, "the checkpoint")))
    pairs = Pairs((run for one in streams for run in complete_runs(one)), model.order)
    if not len(pairs):
        raise InputError(
            f"{streams[0].source or 'The data'}: has no {model.order + 1} complete frames in a row, "
            "which a pair needs. Give a longer recording."
        )
    sample = pairs.spread(max(_MAX_VALUES // ((model.order + 1) * len(model.channels)), 1))
    if outliers := int((~model.profile.is_usual(*sample)).sum()):
        log.warning(
            f"{outliers:,} pairs hold a frame far beyond the training data. They may dominate the loss, "
            "and validation leaves such pairs out."
        )
    comparable = {
        "val_loss": model.metrics.get("val_loss"),
        "hyvarinen": float(model.hyvarinen(*sample).mean()),
    }
    return loss_on(model, streams) | comparable
