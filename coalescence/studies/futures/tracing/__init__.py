"""Tracing all futures back to today at once, and finding every census's species from there."""
