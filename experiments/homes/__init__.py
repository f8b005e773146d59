"""Build homes: `paces fit`, the starter file of `paces init`, the rest of a day, and the presets' fitted data."""
