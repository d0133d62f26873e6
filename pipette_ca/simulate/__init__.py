"""The camera's view of the model, for sample data, tests and benchmarks."""
