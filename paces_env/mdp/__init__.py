"""The Markov decision process that a home poses. Start with `model`; the other modules are its parts."""
