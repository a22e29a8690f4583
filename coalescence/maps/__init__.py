"""Files made into arrays on one grid. It knows no ecology."""
