"""Tools that people, tests and benchmarks share."""
