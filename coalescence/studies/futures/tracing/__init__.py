"""Tracing all futures back to today at once, and finding every census's species from there.

A *variant* is one of the landscapes that are traced together: the baseline, a future, or today's without one patch. A
*leg* is a span of time in which no variant changes. Where two legs meet is a *tier*, and each place that holds a
lineage there is a *node*. `tracer` drives the whole, and is the file to read first.
"""
