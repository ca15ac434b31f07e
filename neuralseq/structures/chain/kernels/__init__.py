"""The Numba kernels of the linear chain, which `compiled.py` and `spans.py` call.

`forward_backward.py` and `log_space.py` sum over all paths, `loss.py` makes a loss and its gradients of the
sums, and `paths.py` handles single paths and spans. `scores.py` reads their input, and `simd.py` and
`matmul.py` give them their vector instructions. In the shapes, `width` is the number of tags rounded up by
`simd.padded`.
"""
