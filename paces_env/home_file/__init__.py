"""Load a `Home` from a preset's name or a TOML file, and the days of prices that an env samples for it."""
