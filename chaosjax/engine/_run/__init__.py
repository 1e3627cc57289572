"""One run: its plan, its task, its ledger and its loop."""
