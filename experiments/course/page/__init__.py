"""`paces play --page`: write a self-contained HTML game in which the player schedules a home for one day."""
