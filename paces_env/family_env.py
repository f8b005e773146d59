"""An alias of `SmartHomeEnv`, kept because saved specs of `PACES-Heat-v0` and `PACES-Homes-v0` refer to it by name."""

from paces_env.env import SmartHomeEnv

FamilyEnv = SmartHomeEnv
