"""Traveling waves of reaction equations with diffusion, delays, kernels and lattices: speeds and profiles."""

from waves.errors import ConvergenceError, InputError, NoWaveError, WavesError
from waves.fronts.profile import Profile, profile
from waves.fronts.speed import Speed, speed
from waves.model import Model, load_model, parse_model
from waves.output.archive import load
from waves.states.equilibria import Equilibria, equilibria

__all__ = [
    "ConvergenceError",
    "Equilibria",
    "InputError",
    "Model",
    "NoWaveError",
    "Profile",
    "Speed",
    "WavesError",
    "equilibria",
    "load",
    "load_model",
    "parse_model",
    "profile",
    "speed",
]
