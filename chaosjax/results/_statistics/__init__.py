"""Scores, tests, ranks and the verdict."""
