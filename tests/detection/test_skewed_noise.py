"""Score matching on skewed noise moves the innovations, which a detector without `post` lives on."""

import numpy as np

import scusum
from scusum.detection.adaptive.history import History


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


def test_each_pair_is_calibrated_on_by_the_network_that_did_not_train_on_it(quick):
    data = usage(np.random.default_rng(0), 3_000)
    model = scusum.train(data, **quick)
    for k, fold in enumerate(model.held_out[1:]):
        fold.model.network.curve_bias[0] += k + 1  # marks each fold's innovations
    detector = scusum.fit(model)
    scheme = detector.scheme
    view = History.of([scusum.read(data)]).view(scheme.network, scheme.models[0], detector.gate)
    means = [np.nanmedian(part) for part in np.array_split(view.innovation[:, 0], len(model.held_out))]
    np.testing.assert_allclose(np.sort(means) - max(means), np.arange(1 - len(means), 1), atol=0.3)
