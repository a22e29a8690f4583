"""`coalescence report`: from output folders to figures and a page."""
