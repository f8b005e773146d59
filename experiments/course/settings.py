"""Read and write assignment.toml, which records the version and the variant of an assignment folder."""

import json
import unicodedata
from pathlib import Path
from typing import NamedTuple

from experiments.course.parts import VERSION
from paces_env.errors import InputError
from paces_env.files import check_version, read_toml

_MAX_NAME = 200


class KitSettings(NamedTuple):
    """The contents of assignment.toml: the assignment's version, and the variant name that seeds its random home."""

    version: int
    variant: str

    @property
    def text(self) -> str:
        """These settings as the text of an assignment.toml file."""
        return f"version = {self.version}\nvariant = {json.dumps(self.variant, ensure_ascii=False)}\n"


def check_variant(name: str) -> str:
    if len(name) > _MAX_NAME or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise InputError(
            f"variant: {name[:40]!r} is not a valid name. Give one line of at most {_MAX_NAME} characters."
        )
    return name


def read_settings(path: Path) -> KitSettings:
    found = read_toml(path)
    check_version(path, found.get("version"), VERSION)
    return KitSettings(int(found["version"]), str(found.get("variant", "")))
