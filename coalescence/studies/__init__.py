"""Many runs as one question: sweeps and fits."""
