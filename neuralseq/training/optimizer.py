"""AdamW whose step does not grow with the vocabulary."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

_STEPS_BETWEEN_DECAYS = 16


class SparseAdamW(torch.optim.AdamW):
    """AdamW, but for a table with a sparse gradient it moves only the rows that were used.

    Such a row takes at once the step that momentum would have spread over the following ones. Its squared
    gradient fades meanwhile as it would have, and weight decay is saved up for a few steps.
    """

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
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
        state, rate, beta = self.state[table], group["lr"], group["betas"][1]
        if not state:  # All of AdamW's own, so that a run can be resumed with dense gradients.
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
def clip_norm(parameters: Iterable[Tensor], most: float) -> None:
    """`clip_grad_norm_`, for sparse gradients too."""
    gradients = []
    for parameter in parameters:
        if parameter.grad is not None and parameter.grad.is_sparse:
            parameter.grad = parameter.grad.coalesce()
            gradients.append(parameter.grad.values())
        elif parameter.grad is not None:
            gradients.append(parameter.grad)
    scale = (most / (torch.nn.utils.get_total_norm(gradients) + 1e-6)).clamp_max(1.0)
    if scale.is_cpu and scale == 1:  # Elsewhere, asking would cost more than multiplying.
        return
    for gradient in gradients:
        gradient.mul_(scale)
