"""The peers' own virtual environment, since their requirements clash with scusum's."""

import logging
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
_FOLDER = CHECKOUT / ".venv-peers"
_PINS = Path(__file__).resolve().parent / "peers"
_INSTALLS = {"requirements.txt": [], "requirements-no-deps.txt": ["--no-deps"]}

log = logging.getLogger(__package__)


def peer_python() -> Path:
    """The environment's interpreter. It is installed first, unless it is up to date."""
    python, stamp, transcript = _FOLDER / "bin" / "python", _FOLDER / "installed", _FOLDER / "install.log"
    wanted = "".join((_PINS / name).read_text() for name in _INSTALLS)
    if python.exists() and stamp.exists() and stamp.read_text() == wanted:
        return python
    log.info(f"Installing the peers into {_FOLDER.name}; the first time, this takes a few minutes.")
    subprocess.run([sys.executable, "-m", "venv", _FOLDER], check=True)
    with transcript.open("w") as output:
        for name, flags in _INSTALLS.items():
            command = [python, "-m", "pip", "install", *flags, "--requirement", _PINS / name]
            if subprocess.run(command, stdout=output, stderr=output).returncode:
                sys.exit(f"The install failed. All that pip said is in {transcript}.")
    stamp.write_text(wanted)
    return python
