"""The benchmark from Python. It holds no generator and no grader: both are `residualauth play`, in a child process."""

from .environment import Environment, EnvironmentBatch, Observation, Step
from .player import Player

__all__ = ["Environment", "EnvironmentBatch", "Observation", "Player", "Step"]
