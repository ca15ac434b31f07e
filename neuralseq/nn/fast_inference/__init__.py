"""Fast paths for prediction on a CPU."""
