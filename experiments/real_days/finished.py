"""Save each finished part of a long study to disk, so that the study can be stopped and resumed."""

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
    """The JSON file that caches the results of one part of a long study."""

    path: Path

    @classmethod
    def of(cls, folder: Path, *settings: Any) -> "Part":
        """Return the cache file in `folder` for the part of a study with these settings.

        Its name is a hash of the settings, the code and the packages, so a resumed study never reuses stale results.
        """
        digest = hashlib.sha256(json.dumps(settings).encode() + code_digest("real_days/**/*.py"))
        return cls(folder / f"{digest.hexdigest()[:16]}.json")

    def saved(self) -> dict[str, Any] | None:
        """Return the results that an earlier run saved in this file, or None if the file is missing or damaged."""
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
