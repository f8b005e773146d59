"""The Markov decision process (MDP) of a home. Start with the module `model`; the others hold its parts."""
