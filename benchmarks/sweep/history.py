"""The settings that chose a result folder's scenarios, so that other methods can be run on them."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from ...feeders.formats.writing import write_atomically
from .cells import GROUPS, NUMBERS, OPTIONAL, SPLITTING

OF_SCENARIOS = re.compile(
    rf"[+~]*({'|'.join([*GROUPS, *OPTIONAL, *NUMBERS, *SPLITTING])}|experiment|prepared)\b"
)


def remember_sweep(folder: Path, overrides: Sequence[str], config_dir: Path | None) -> None:
    words = [word for word in overrides if OF_SCENARIOS.match(word)]
    words += ["--config-dir", str(config_dir)] if config_dir else []
    if words not in (earlier := sweeps_of(folder)):
        write_atomically(_path(folder), json.dumps([*earlier, words]), durable=False)


def sweeps_of(folder: Path) -> list[list[str]]:
    """Return those arguments of each `gridid run` into the folder, as far as they are on record."""
    try:
        return json.loads(_path(folder).read_bytes())
    except (OSError, ValueError):
        return []


def _path(folder: Path) -> Path:
    return folder / "cells" / "sweeps"
