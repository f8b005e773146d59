"""Locate the preset homes and the fitted model files that ship with the package."""

from pathlib import Path

PRESETS = Path(__file__).parents[1] / "presets"
FITTED = PRESETS / "fitted"


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def shipped_fit(name: str) -> Path | None:
    return {path.stem: path for path in FITTED.glob("*.toml")}.get(name)
