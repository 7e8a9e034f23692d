"""The detectors of the table, and the settings of scusum's."""

from typing import Any

from .scenario import ADDITIVE, INTERACTING

LABELS = {
    "limit": "true likelihood CUSUM",
    "default": "scusum default",
    "unguarded": "scusum with `guard=false`",
    "paper_preset": "paper preset",
    "linear": "linear baseline",
    "no_post": "scusum without `post`",
    "mmd": "alibi-detect online MMD",
    "mdfocus": "changepoint_online MDFocus",
    "page_hinkley": "river Page-Hinkley",
}
PEERS = ("mmd", "mdfocus", "page_hinkley")
GROUPS = {
    "scusum": ("default", "unguarded", "no_post", "linear"),
    "peers": PEERS,
    "additive": ADDITIVE,
    "interacting": INTERACTING,
}

DETECTION_SETTINGS: dict[str, dict[str, Any]] = {
    "paper_preset": {
        "metric": "plain",
        "statistic": "hyvarinen",
        "level": False,
        "skip_jumps": False,
        "M": None,
    },
    "unguarded": {"guard": False},
    "linear": {"statistic": "likelihood", "level": False},
}


def training_settings(row: str, paper_epochs: int, paper_lr: float) -> dict[str, Any]:
    if row == "paper_preset":
        return {
            "model": "mlp",
            "order": 1,
            "data_settings": {"scaling": "none", "batch_size": 128, "drop_wild": False},
            "optimizer": {"lr": paper_lr, "average": 0, "weight_decay": 0.01, "patience": None},
            "trainer": {"max_epochs": paper_epochs},
        }
    return {"model": "linear"} if row == "linear" else {}
