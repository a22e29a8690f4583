"""Running under MPI. mpi4py is imported only when a launcher has started several processes."""
