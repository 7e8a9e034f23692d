import os
import pickle

import numpy as np
import pytest
import torch

import scusum
from scusum import InputError


@pytest.fixture(scope="module")
def saved(autoregression, tmp_path_factory):
    path = tmp_path_factory.mktemp("checkpoint") / "model.ckpt"
    model = scusum.train(
        autoregression(600, 0) * [1, 10, 100, 0.1, 1] + 50,
        trainer={"max_epochs": 1, "limit_train_batches": 4},
    )
    model.save(path)
    return model, path


def test_a_checkpoint_stands_alone(saved, autoregression):
    model, path = saved
    content = torch.load(path, weights_only=True)
    assert (content["version"], content["architecture"]["name"]) == (2, "default")
    assert content["channels"] == list("01234")
    assert content["provenance"]["sources"][0]["frames"] == 600
    data, loaded = autoregression(20, 1) + 50, scusum.load(path)
    assert np.array_equal(loaded.hyvarinen(data[1:], data[:-1]), model.hyvarinen(data[1:], data[:-1]))


def test_hyvarinen_is_the_papers_in_the_units_of_the_data(saved, autoregression):
    model, data = saved[0], autoregression(20, 1) * [1, 10, 100, 0.1, 1] + 50
    y, x = data[1:], data[:-1]
    nudges = 1e-6 * np.eye(5)
    divergence = sum(
        (model.score(y + h, x) - model.score(y - h, x))[:, i] / 2e-6 for i, h in enumerate(nudges)
    )
    expected = 0.5 * (model.score(y, x) ** 2).sum(axis=1) + divergence
    np.testing.assert_allclose(model.hyvarinen(y, x), expected, rtol=1e-5)


def test_pairs_of_the_wrong_shape_are_refused(saved):
    with pytest.raises(InputError, match=r"\(n, 5\)"):
        saved[0].score(np.zeros((3, 4)), np.zeros((3, 5)))


@pytest.mark.parametrize("harm", ["cut", "flipped", "text", "foreign", "newer", "gutted", "other network"])
def test_a_bad_file_is_refused_by_name(saved, tmp_path, harm):
    raw, content, path = saved[1].read_bytes(), torch.load(saved[1], weights_only=True), tmp_path / "odd.ckpt"
    weights = raw.index(content["weights"]["whitener"].numpy().tobytes())
    changed = {
        "cut": raw[: len(raw) // 2],
        "flipped": raw[:weights] + bytes([raw[weights] ^ 1]) + raw[weights + 1 :],
        "text": b"a,b\n1,2\n",
        "foreign": {"state_dict": {}},
        "newer": content | {"version": 99},
        "gutted": content | {"weights": {}},
        "other network": content | {"architecture": {"name": "os.system"}},
    }[harm]
    path.write_bytes(changed) if isinstance(changed, bytes) else torch.save(changed, path)
    with pytest.raises(InputError, match="odd.ckpt" + (".*Upgrade" if harm == "newer" else "")):
        scusum.load(path)


@pytest.mark.parametrize("write", [torch.save, lambda content, path: path.write_bytes(pickle.dumps(content))])
def test_loading_runs_no_code(tmp_path, write):
    class Payload:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    write({"format": "scusum checkpoint", "version": 1, "weights": Payload()}, tmp_path / "bad.ckpt")
    with pytest.raises(InputError, match=r"bad\.ckpt"):
        scusum.load(tmp_path / "bad.ckpt")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(("call", "number"), [("fsync", 28), ("replace", 13), ("replace", 30)])
def test_a_failed_save_is_reported_and_leaves_the_earlier_file(saved, tmp_path, monkeypatch, call, number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    (tmp_path / "model.ckpt").write_text("earlier")
    monkeypatch.setattr(os, call, fail)
    with pytest.raises(InputError, match=os.strerror(number)):
        saved[0].save(tmp_path / "model.ckpt")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
