"""From the replicates of a comparison to its estimates, tables and maps."""
