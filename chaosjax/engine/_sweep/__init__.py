"""A grid of runs: its programs, their batches and their execution."""
