"""Genetic diversity: many loci, each the model without speciation, traced until one lineage is left."""
