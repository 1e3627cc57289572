"""The ways in which chaos enters any algorithm, and the changes that often come with it."""
