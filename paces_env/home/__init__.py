"""The description of a home: its equipment, its random usage, solar and prices, and how it compiles to an MDP."""
