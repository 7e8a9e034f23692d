"""Score matching on skewed noise moves the innovations, which a detector without `post` lives on."""

import numpy as np

import scusum
from scusum.detection.novelty.history import History


def usage(rng, n):
    return np.c_[rng.gamma(4, 0.25, n), rng.normal(size=n)]


def test_training_that_spoils_the_innovations_is_not_kept(caplog):
    rng = np.random.default_rng(2)
    with caplog.at_level("INFO", "scusum"):
        detector = scusum.fit(usage(rng, 3_000))
    model, calm = detector.models["pre"], usage(rng, 50_000)
    assert min(row["val_loss"] for row in model.history) < model.metrics["val_loss"]
    assert model.metrics["best_epoch"] == 0 and "objective=surrogate had no effect" in caplog.text
    u = detector.scheme.models[0].innovations(calm[1:], calm[:-1])[:, 0]
    assert abs(u.mean()) < 0.05 and abs(np.corrcoef(u[1:], u[:-1])[0, 1]) < 0.05
    assert sum(alarm.kind == "change" for alarm in detector.detect(calm)) <= 5


def test_the_folds_calibrate_in_the_units_of_the_network_that_watches(quick):
    model = scusum.train(usage(np.random.default_rng(0), 3_000), **quick)

    def held_out_innovations():
        detector = scusum.fit(model)
        assert detector.scheme.start.innovations.trusted.all()
        return History.held_out(detector.scheme.models[0], detector.gate).innovations

    before = held_out_innovations()
    for k, fold in enumerate(model.held_out[1:]):
        fold.model.network.curve_bias.add_(0.1 * (k + 1))  # to the mean and to the log of the inverse scale
    np.testing.assert_allclose(held_out_innovations(), before, atol=0.02)
