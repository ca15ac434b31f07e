"""The HTTP service of `neuralseq serve`. It needs the extra `serve`."""
