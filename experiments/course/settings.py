"""assignment.toml, which says what home a folder was written for."""

import json
import unicodedata
from pathlib import Path
from typing import NamedTuple

from experiments.course.parts import VERSION
from paces_env.errors import InputError
from paces_env.files import check_version, read_toml

_MAX_NAME = 200


class KitSettings(NamedTuple):
    """The kit's version, and the name that chose its home."""

    version: int
    variant: str

    @property
    def text(self) -> str:
        """As TOML."""
        return f"version = {self.version}\nvariant = {json.dumps(self.variant, ensure_ascii=False)}\n"


def check_variant(name: str) -> str:
    if len(name) > _MAX_NAME or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise InputError(f"variant: {name[:40]!r} will not do. Give one line of at most {_MAX_NAME} characters.")
    return name


def read_settings(path: Path) -> KitSettings:
    found = read_toml(path)
    check_version(path, found.get("version"), VERSION)
    return KitSettings(int(found["version"]), str(found.get("variant", "")))
