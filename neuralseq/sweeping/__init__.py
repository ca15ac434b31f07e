"""Many runs: grids, Bayesian search, and the table that ranks them."""
