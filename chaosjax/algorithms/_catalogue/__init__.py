"""The built-in optimizers, one file for each family."""
