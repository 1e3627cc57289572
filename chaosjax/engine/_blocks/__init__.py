"""Many runs: in batches that are vmapped, and in blocks of batches that threads take in turn."""
