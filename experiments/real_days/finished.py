"""The finished parts of a long study, kept so that it can be stopped and resumed."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from experiments.reports.machine import code_digest
from paces_env.files import check_version, write_atomic

VERSION = 1


@dataclass(frozen=True)
class Part:
    """Where one part's figures are kept."""

    path: Path

    @classmethod
    def of(cls, folder: Path, *settings: Any) -> "Part":
        """Its name changes with the settings, the code and the packages, so resuming does not mix results."""
        digest = hashlib.sha256(json.dumps(settings).encode() + code_digest("real_days/**/*.py"))
        return cls(folder / f"{digest.hexdigest()[:16]}.json")

    def saved(self) -> dict[str, Any] | None:
        """Its figures from an earlier run, if they are whole."""
        try:
            record = json.loads(self.path.read_text(encoding="utf-8"))
            version = record["version"]
        except (OSError, ValueError, KeyError, TypeError):
            return None
        check_version(self.path, version, VERSION)
        return record["figures"] if isinstance(record.get("figures"), dict) else None

    def save(self, figures: dict[str, Any]) -> dict[str, Any]:
        write_atomic(self.path, json.dumps({"version": VERSION, "figures": figures}))
        return figures
