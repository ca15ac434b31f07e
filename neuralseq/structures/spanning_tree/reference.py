"""The matrix-tree theorem in plain torch, as in Koo et al. (2007).

The marginals are the gradient of the log-partition. The determinant loses its precision when the best arcs
form a cycle by a wide margin, so `SpanningTree` uses `kernels.matrix_tree`, which is tested against this.
"""

import torch
from torch import Tensor


def matrix_tree(scores: Tensor) -> Tensor:
    """Return the log-partition over the single-root dependency trees of one sentence, in O(n³).

    Args:
        scores: [words, 1 + words], the score of each word's arc from each head. Head 0 is the root.
    """
    is_loop = torch.eye(len(scores), dtype=torch.bool, device=scores.device)
    roots, arcs = scores[:, :1].exp(), scores[:, 1:].masked_fill(is_loop, -torch.inf).exp()
    laplacian = arcs.sum(1).diag() - arcs
    # With the root's weights in place of one column, only trees with exactly one root arc are counted.
    return torch.cat([roots, laplacian[:, 1:]], dim=1).logdet()
