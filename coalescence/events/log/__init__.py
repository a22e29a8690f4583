"""The log: Parquet segments and a manifest for each part of a run. docs/log.md describes the format."""
