"""`paces paper`: reproduce the experiments of the paper that PACES is based on (Li, Wu and Shi, arXiv:1909.05300)."""
