"""Precomputing a large table of matrix products, whose rows a kernel then looks up."""

import numpy as np
import torch
from torch import Tensor, nn


def linear_huge_pages(vectors: Tensor, weight: Tensor) -> Tensor:
    """Return `vectors @ weight.T`, [rows, output_size]: a linear layer with no bias.

    For prediction in float32 on a CPU, NumPy allocates the result. NumPy asks for huge memory pages and torch
    does not, and touching tens of MB of small pages for the first time takes half as long as the product.

    Args:
        vectors: [rows, input_size].
        weight: [output_size, input_size].
    """
    is_float32 = vectors.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
    if torch.is_grad_enabled() or not (vectors.is_cpu and is_float32):
        return nn.functional.linear(vectors, weight)
    table = np.empty((len(vectors), len(weight)), np.float32)
    return torch.mm(vectors, weight.T, out=torch.from_numpy(table))
