"""What the user asks for: the config's keys, and reading it."""
