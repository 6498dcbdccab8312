"""Measuring speed, beside the serial baseline and the machine's peak."""
