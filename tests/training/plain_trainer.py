"""A Trainer as a user would make it, without its bar and its tables."""

import lightning


def trainer(**settings):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
    return lightning.Trainer(**{"max_epochs": 2, "accelerator": "cpu", **quiet, **settings})
