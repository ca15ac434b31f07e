"""Taggers whose scores are sums of the weights of sparse features."""
