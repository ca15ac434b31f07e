"""Fast paths for prediction only. Each gives the same result as the plain code, up to rounding.

The plain code is `Network.forward` and the encoders in `nn/encoders.py`. One `if` in `Network.encode` chooses
between it and this package. The first row that applies says which code runs:

| When                                                | What runs                                          |
|-----------------------------------------------------|----------------------------------------------------|
| Training mode, or gradients are enabled             | The plain code                                     |
| An embedder has `sees_context`                      | The plain code                                     |
| The input has fewer tokens than `FEW_TOKENS`        | The plain code                                     |
| A BiLSTM encoder, in float32 on the CPU             | `distinct_tokens.py`, then `lstm.py` for layer 0   |
| Any other encoder, precision or device              | `distinct_tokens.py`, then the plain encoder       |

`lstm.py` is imported only when it runs, because importing Numba is slow. `tables.py` is a helper for large
matrix products, which the transition parser uses too.
"""
