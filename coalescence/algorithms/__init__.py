"""The algorithms. Each is a `Stepper`, and all but multiscale simulate the same process exactly."""
