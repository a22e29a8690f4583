"""The leaping algorithm: a lineage that is far from all others crosses a long span of time in one draw.

docs/leaping.md describes it, and says why its two errors stay within their bounds.
"""
