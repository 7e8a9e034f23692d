"""W&B's own settings, read without starting it, and whether they allow a run to go online."""

import configparser
import netrc
import os
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from scusum.errors import InputError

_PUBLIC_HOST = "https://api.wandb.ai"


def own_settings(environment: Mapping[str, str], home: Path, working_folder: Path) -> dict[str, str]:
    """What `wandb offline`, `wandb init`, `wandb login --host` and the WANDB_ variables have set.

    As in W&B, the environment goes before the folder's file, and that before the user's.
    """
    root = Path(environment.get("WANDB_DIR") or working_folder)
    folder = root / ".wandb" if (root / ".wandb").exists() else root / "wandb"
    shared = Path(os.path.expanduser(environment.get("WANDB_CONFIG_DIR") or home / ".config" / "wandb"))
    settings: dict[str, str] = {}
    for file in (shared / "settings", folder / "settings"):
        parser = configparser.ConfigParser(interpolation=None)
        with suppress(configparser.Error, UnicodeError):
            parser.read(file)
            settings |= dict(parser.items("default"))
    prefix = "WANDB_"
    return settings | {
        name.removeprefix(prefix).lower(): value
        for name, value in environment.items()
        if name.startswith(prefix) and value
    }


def wandb_mode(environment: Mapping[str, str], home: Path, working_folder: Path) -> str:
    """The mode that the user has set; but "offline" without credentials, for which W&B would wait at a prompt."""
    settings = own_settings(environment, home, working_folder)
    asked = settings.get("mode", "online").lower()
    if asked == "disabled":
        return asked
    if asked in ("offline", "dryrun"):
        return "offline"
    if settings.get("api_key") or settings.get("identity_token_file"):
        return "online"
    host = urlsplit(settings.get("base_url", _PUBLIC_HOST)).netloc
    files = [Path(environment["NETRC"])] if "NETRC" in environment else [home / ".netrc", home / "_netrc"]
    return "online" if any(_has_key(file, host) for file in files) else "offline"


def spare_folders(
    environment: Mapping[str, str], usual: Mapping[str, str | Path], spare: Path
) -> dict[str, str]:
    """The variables that move W&B's `usual` folders into `spare`, for those that cannot be written in.

    They are in the home folder, which on a cluster is often read-only. W&B would fail only at the first artifact,
    after the training.
    """
    moved = {}
    for variable, folder in usual.items():
        if os.path.isabs(os.path.expanduser(folder)) or environment.get(variable):
            with suppress(OSError):
                Path(folder).expanduser().mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=Path(folder).expanduser()).close()
                continue
        if environment.get(variable):
            raise InputError(f"{variable}={folder} cannot be written in. Name another folder, or unset it.")
        moved[variable] = str(spare / variable.removeprefix("WANDB_").removesuffix("_DIR").lower())
    return moved


def _has_key(file: Path, host: str) -> bool:
    try:
        entry = netrc.netrc(os.path.expanduser(file)).hosts.get(host)
    except (OSError, UnicodeError, netrc.NetrcParseError):
        return False
    return bool(entry and (entry[2] or "").strip())
