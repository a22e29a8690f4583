"""The measurements in docs/performance.md and docs/algorithms.md. Run them on an idle machine."""
