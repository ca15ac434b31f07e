"""The figures that a run's test scores do not hold. Each function takes paths, and yields table rows."""
