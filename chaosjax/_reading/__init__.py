"""Read runs from elsewhere: files become raw tables, those get headers, and give runs."""
