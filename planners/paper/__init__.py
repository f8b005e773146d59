"""The planners of Li, Wu and Shi's paper on scheduling appliances and a battery within a privacy band."""
