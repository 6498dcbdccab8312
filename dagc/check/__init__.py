"""Examining a graph: its summary, an oracle for its value, and whether two are the same."""
