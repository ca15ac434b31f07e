"""AdamW with sparse updates, so that the cost of a step does not grow with the vocabulary."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

_STEPS_BETWEEN_DECAYS = 16


class SparseAdamW(torch.optim.AdamW):
    """AdamW that updates only the used rows of an embedding table whose gradient is sparse.

    A used row takes at once the step that momentum would have spread over the following steps. Its mean
    squared gradient decays in the meantime as usual, and weight decay is applied every few steps.
    """

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Update the tables with sparse gradients, then all other parameters. Return the `closure`'s loss."""
        loss = closure() if closure is not None else None
        with torch.no_grad():
            for group in self.param_groups:
                for table in group["params"]:
                    if table.grad is not None and table.grad.is_sparse:
                        self._step_rows(table, table.grad.coalesce(), group)
                        table.grad = None
        super().step()
        return loss

    def _step_rows(self, table: Tensor, gradient: Tensor, group: dict[str, Any]) -> None:
        """Update, in place, the rows of `table` [words, size] that its sparse `gradient` holds.

        `group` is the optimizer's parameter group, with the learning rate and the other hyperparameters.
        """
        state, rate, beta = self.state[table], group["lr"], group["betas"][1]
        if not state:  # The full state of AdamW, so that a run can be resumed with dense gradients.
            state.update(
                step=table.new_zeros(()), exp_avg=torch.zeros_like(table), exp_avg_sq=torch.zeros_like(table)
            )
        if "used_at" not in state:
            state.update(used_at=table.new_full((len(table), 1), int(state["step"])), decay=1.0)
        step, rows, values = int(state["step"].add_(1)), gradient.indices()[0], gradient.values()
        squares = state["exp_avg_sq"][rows] * beta ** (step - state["used_at"][rows]) + (1 - beta) * values**2
        state["exp_avg_sq"][rows], state["used_at"][rows] = squares, step
        table.index_add_(0, rows, values / ((squares / (1 - beta**step)).sqrt() + group["eps"]), alpha=-rate)
        state["decay"] *= 1 - rate * group["weight_decay"]
        if step % _STEPS_BETWEEN_DECAYS == 0:
            table.mul_(state["decay"])
            state["decay"] = 1.0


@torch.no_grad()
def clip_norm(parameters: Iterable[Tensor], max_norm: float) -> None:
    """Scale the gradients of `parameters` to a total norm of at most `max_norm`, sparse ones included."""
    gradients = []
    for parameter in parameters:
        if parameter.grad is not None and parameter.grad.is_sparse:
            parameter.grad = parameter.grad.coalesce()
            gradients.append(parameter.grad.values())
        elif parameter.grad is not None:
            gradients.append(parameter.grad)
    scale = (max_norm / (torch.nn.utils.get_total_norm(gradients) + 1e-6)).clamp_max(1.0)
    if scale.is_cpu and scale == 1:  # On a GPU, reading the value would cost more than multiplying.
        return
    for gradient in gradients:
        gradient.mul_(scale)
