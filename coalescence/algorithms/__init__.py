"""The algorithms. Each is a `Stepper`, and all simulate the same process exactly."""
