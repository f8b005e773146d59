"""Read users' electricity price files and meter files into complete days of measurements."""
