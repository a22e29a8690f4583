"""The report on a study of genetic diversity."""
