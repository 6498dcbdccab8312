"""The default resummation: a pool of approximants, which fitted networks weigh."""
