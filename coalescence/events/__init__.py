"""What a run produces: its records, what follows from them, and the log that stores them."""
