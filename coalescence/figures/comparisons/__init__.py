"""The report on a comparison of futures."""
