"""The Python interface to the physics: from a model to a run, and from a run to numbers and pictures."""
