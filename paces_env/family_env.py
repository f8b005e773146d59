"""Specs of `PACES-Heat-v0` and `PACES-Homes-v0` that users have stored name this module and class, so both stay."""

from paces_env.env import SmartHomeEnv

FamilyEnv = SmartHomeEnv
