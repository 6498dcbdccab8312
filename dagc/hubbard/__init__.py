"""The Hubbard model: its file, its lattices, and its free propagators."""
