"""Speed benchmarks against other libraries (peers). See `python -m experiments speed --help`."""
