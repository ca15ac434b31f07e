"""The Numba kernels of the linear chain, which `compiled.py` and `spans.py` call.

`forward_backward.py` sums over all paths, `paths.py` handles single paths and spans, and `simd.py` gives both
their vector instructions. In the shapes, `width` is the number of tags rounded up by `simd.padded`.
"""
