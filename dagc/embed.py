"""Call a graph from inside your own ``@njit`` code, with no Python between calls."""

from dagc.backends.cpu.embed import gradients, prepare, value, values

__all__ = ["gradients", "prepare", "value", "values"]
