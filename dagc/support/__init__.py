"""Private helpers that know nothing of graphs or physics."""
