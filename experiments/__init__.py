"""The `paces` command and the experiments behind it."""
