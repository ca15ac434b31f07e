"""Large tables of products that a kernel will look rows up in."""

import numpy as np
import torch
from torch import Tensor, nn


def linear_huge_pages(vectors: Tensor, weight: Tensor) -> Tensor:
    """A linear layer with no bias. In prediction on a CPU, the result is in memory that NumPy allocated.

    NumPy asks for huge pages and torch does not, and touching tens of MB of small pages for the first time
    takes half as long as the product itself.
    """
    if (
        torch.is_grad_enabled()
        or not vectors.is_cpu
        or torch.is_autocast_enabled("cpu")
        or vectors.dtype != torch.float32
    ):
        return nn.functional.linear(vectors, weight)
    return torch.mm(
        vectors, weight.T, out=torch.from_numpy(np.empty((len(vectors), len(weight)), np.float32))
    )
