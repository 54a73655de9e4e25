"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each weight matrix's gradients."""

from collections.abc import Iterable
from typing import Any

import torch

_MOMENTUM, _MEMORY = 0.9, 0.99
# Without it the weights drift until the early rounds saturate, and from there no gradient leads back.
_DECAY = 0.2
_REFRESH = 20  # steps between eigendecompositions


class Soap(torch.optim.Optimizer):
    """For parameters of shape (groups, parts, rows, columns). The parts of a group share one basis."""

    def __init__(self, parameters: Iterable[torch.Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for parameter in group["params"]:
                parameter -= group["lr"] * (_move(self.state[parameter], parameter.grad) + _DECAY * parameter)


def _move(state: dict[str, Any], gradient: torch.Tensor) -> torch.Tensor:
    def average(name: str, values: torch.Tensor, memory: float) -> torch.Tensor:
        state[name] = memory * state.get(name, 0) + (1 - memory) * values
        return state[name] / (1 - memory ** state["steps"])

    state["steps"] = state.get("steps", 0) + 1
    covariances = [
        average(name, (side @ side.mT).sum(dim=1, keepdim=True), _MEMORY)
        for name, side in (("rows", gradient), ("columns", gradient.mT))
    ]
    if state["steps"] % _REFRESH == 1 or state["steps"] < _REFRESH:
        state["bases"] = [torch.linalg.eigh(covariance.double())[1].float() for covariance in covariances]
    left, right = state["bases"]
    mean = left.mT @ average("mean", gradient, _MOMENTUM) @ right
    power = average("power", (left.mT @ gradient @ right) ** 2, _MEMORY)
    return left @ (mean / (power.sqrt() + 1e-10)).clip(-2, 2) @ right.mT
