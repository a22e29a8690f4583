"""Ever coarser networks of one landscape, and the tables by which lineages walk on them."""
