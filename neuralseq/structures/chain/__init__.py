"""The linear chain: the distribution over tag sequences that HMMs and CRFs define.

Read `chain.py` for the interface and `reference.py` for the algorithms. The other modules compute the same
values faster. `dispatch.py` chooses a back end for each chain, and `protocol.py` says what one provides.

| When | Which code runs |
|---|---|
| There are no transition scores | `independent.py`: a softmax at each position |
| On the CPU | `compiled.py`, which calls the Numba kernels in `kernels/`, on the threads of `workers.py` |
| On the CPU, for a process's first 4,000 tokens of prediction | `vectorised.py`; see `dispatch.use_kernels` |
| On other devices | `vectorised.py`: batched torch operations |
| Only with `backend="triton"` | `triton.py`, which launches `triton_kernels.py` |
| The fast sums of `vectorised.py` do not apply or could underflow | `reference.py` |
| Entropy, the k best paths, samples, marginals with a gradient | `reference.py` |
| Log-probabilities with transitions for each position | `reference.py` |
| The probability of a span | `spans.py`: a kernel or torch, also chosen by `dispatch.use_kernels` |

`autograd.py` turns the forward-backward pass of `vectorised.py` or `triton.py` into gradients. `local.py`
builds the chain of a locally normalised model.
`edges.py` gives the scores and probabilities of edges.
"""

from neuralseq.structures.chain.chain import Chain

__all__ = ["Chain"]
