"""One problem: the call, and its gradient finish."""
