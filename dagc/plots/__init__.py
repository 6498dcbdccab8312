"""Pictures as PNG, PDF or SVG. Nothing here needs a display."""
