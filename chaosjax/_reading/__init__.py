"""Runs from elsewhere: files become grids, grids tables, and tables runs."""
