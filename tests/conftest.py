import os
from pathlib import Path

import pytest

os.environ["WANDB_MODE"] = "offline"
os.environ["WANDB_ERROR_REPORTING"] = "false"


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("SCUSUM_DATA")
    if not folder or not Path(folder, "cmu").is_dir():
        pytest.skip("set SCUSUM_DATA to the folder that holds cmu/ and tep/")
    return Path(folder)
