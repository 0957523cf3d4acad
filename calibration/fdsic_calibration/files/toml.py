"""TOML files as people save and type them."""

import tomllib
from pathlib import Path
from typing import Any

from fdsic_drivers.errors import InputError


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
