"""The one way in which studies run their jobs: over threads, ranks and batches, with a journal to carry on from."""
