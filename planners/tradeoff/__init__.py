"""Cost against excess: the whole front, the best plan within a limit, and the env with both as its reward."""
