"""Run a student's code in a separate process. `isolation` starts that process, and the other modules run inside it."""
