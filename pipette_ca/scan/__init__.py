"""The kymograph, and the stationary 1D scan with its covariance."""
