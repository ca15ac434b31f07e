"""neuralseq beside its peers, on the same input and threads: `python -m experiments speed --help`."""
