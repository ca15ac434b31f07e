"""A network is embedders, then an encoder, then heads."""
