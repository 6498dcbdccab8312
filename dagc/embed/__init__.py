"""Call a graph, or CDet, from inside your own ``@njit`` code, with no Python between calls."""

from dagc.embed.calls import gradients, value, values, weighted_gradients
from dagc.embed.engines import prepare, prepare_cdet

__all__ = ["gradients", "prepare", "prepare_cdet", "value", "values", "weighted_gradients"]
