"""Checks of what a caller passes: scalars, sizes and batches."""
