"""Evaluate planners on real meter data that was held out of their fit: `paces backtest`, `paces audit` and studies."""
