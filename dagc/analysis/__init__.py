"""Looking at graphs: summaries, comparison, an oracle, exports and benchmarks."""
