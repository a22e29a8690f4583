"""From the genealogies of the loci to genotypes, statistics and files."""
