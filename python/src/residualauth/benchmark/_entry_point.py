"""Inspect imports this to find the tasks, as `residualauth/direct` and so on."""

from .inspect import direct, memory, reading, workflow

__all__ = ["direct", "memory", "reading", "workflow"]
