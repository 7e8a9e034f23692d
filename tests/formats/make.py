"""Saves samples of a new format version: `python tests/formats/make.py tests/formats/vN`.

Never run it on a folder that exists. Those files stand for what users have saved.
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

import scusum

NETWORKS = {
    "default": {"width": 4, "units": 3, "knots": 3},
    "two_layer": {"width": 4},
    "linear": {},
    "mlp": {"width": 4},
    "energy": {"experts": 4, "width": 4},
}


def chain(count, seed, noise=1.0, level=0.0):
    path = np.random.default_rng(seed).standard_normal((count, 2)) * noise
    for n in range(1, count):
        path[n] += 0.5 * path[n - 1] + np.cos(2 * path[n - 1, ::-1])
    return (path + level).round(3)


def echoed(path):
    for n in range(5, len(path)):
        path[n] += 0.7 * path[n - 5]
    return path.round(3)


def metered(path):
    """A counter and a category."""
    return np.c_[np.abs(path[:, 0]).cumsum().round(3), np.sign(path[:, 1] - 1)]


def train(data, name="default", sizes=None, **settings):
    model = {"name": name, **NETWORKS.get(name, {"width": 2, "depth": 1}), **(sizes or {})}
    return scusum.train(
        data, model=model, trainer={"max_epochs": 2}, data_settings={"cross_fit_below": 0}, **settings
    )


def main(folder):
    folder.mkdir()
    stream = np.concatenate([chain(60, 3), chain(60, 4, noise=3), chain(60, 5, level=3)])
    field = np.random.default_rng(0).standard_normal((100, 1, 4, 4)).round(2)
    expected = {"stream": stream.tolist(), "cut": 61, "checkpoints": {}, "detectors": {}}
    models = {name: train(chain(800, 0), name) for name in NETWORKS} | {"unet": train(field, "unet")}
    models["mixture"] = train(chain(800, 0), sizes={"components": 2})
    models["far_lag"] = train(echoed(chain(1_500, 0)), order="auto")
    models["context"] = train(chain(800, 0), context=["1"])
    assert models["far_lag"].order > 2
    for name, model in models.items():
        data = field[:4].reshape(4, -1) if name == "unet" else stream[:4]
        model.save(folder / f"{name}.ckpt")
        expected["checkpoints"][name] = {
            "frames": data.tolist(),
            "hyvarinen": model.hyvarinen(data[1:], data[:-1]).tolist(),
        }
    post = {"loud": train(chain(800, 1, noise=3)), "high": train(chain(800, 2, level=3))}
    detectors = {
        "regimes": scusum.fit(models["default"], post, arl=500),
        "novelty": scusum.fit(models["default"], arl=500),
        "named_novelty": scusum.fit(
            models["context"], train(chain(800, 1, noise=3), context=["1"]), arl=500, adapt=True
        ),
        "far_lag": scusum.fit(models["far_lag"], post["loud"], arl=500),
        "prepared": scusum.fit(
            metered(chain(800, 0)), arl=500, categories=["1"], model="linear", trainer={"max_epochs": 0}
        ),
    }
    for name, detector in detectors.items():
        detector.save(folder / f"{name}.pt")
        monitor, frames = detector.monitor(), metered(stream) if name == "prepared" else stream
        monitor.extend(frames[: expected["cut"]])
        (folder / f"{name}.state.json").write_text(json.dumps(monitor.state_dict()))
        expected["detectors"][name] = {
            "limits": [detector.b, detector.M],
            "increments": detector.increments(frames).tolist(),
            "stream": frames.tolist(),
            "alarms": [asdict(alarm) for alarm in monitor.extend(frames[expected["cut"] :])],
        }
    with tempfile.TemporaryDirectory() as scratch:
        train(chain(800, 0), out=scratch)
        (folder / "last.ckpt").write_bytes(Path(scratch, "last.ckpt").read_bytes())
        expected["training"] = chain(800, 0).tolist()
        rows = "".join(f"{a},{b}\n" for a, b in stream[: expected["cut"]])
        settings = [
            f"detector={folder}/regimes.pt",
            "input=-",
            f"state={folder}/state.pt",
            f"out={scratch}/out",
        ]
        subprocess.run(
            [sys.executable, "-m", "scusum", "detect", *settings], input=rows, text=True, check=True
        )
    (folder / "expected.json").write_text(json.dumps(expected))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
