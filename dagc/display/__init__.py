"""Text for people: numbers, tables and progress."""
