"""Training of a network, resumable from its last checkpoint."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

_CHECKPOINT_EVERY = 50  # steps: the most that a stopped run loses, against time spent on saving
_WARM_UP_STEPS = 60  # the optimizer's first steps rest on few gradients, and may diverge


Loss = Callable[[Generator], Tensor]
"""Of the network, on a random batch."""


def fit(
    network: nn.Module,
    loss_of: Loss,
    checkpoint: Path,
    steps: int,
    rate: float,
) -> Iterator[tuple[int, float]]:
    """Train up to step `steps`, yielding the step and the mean loss at each checkpoint."""
    optimizers = _optimizers(network)
    parts: list[nn.Module | torch.optim.Optimizer] = [network, *optimizers]
    done = 0
    if checkpoint.exists():
        done, states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    network.train()
    for first in range(done, steps, _CHECKPOINT_EVERY):
        losses = []
        last = min(first + _CHECKPOINT_EVERY, steps)
        torch.manual_seed(first)
        for step in range(first, last):
            loss = loss_of(np.random.default_rng(step))
            network.zero_grad()
            torch.autograd.backward(loss)
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            share = min((step + 1) / min(_WARM_UP_STEPS, steps / 5), 1, (1 - step / steps) / 0.7)
            with nullcontext() if _has_bfloat16() else _WithoutBfloat16():
                for optimizer in optimizers:
                    optimizer.param_groups[0]["lr"] = rate * share
                    optimizer.step()
            losses.append(loss.item())
        draft = checkpoint.with_suffix(".part")
        torch.save((last, [part.state_dict() for part in parts]), draft)
        draft.replace(checkpoint)
        yield last, float(np.mean(losses))


def _optimizers(network: nn.Module) -> list[torch.optim.Optimizer]:
    """Muon for the hidden matrices, since a CPU affords few steps; AdamW for the rest."""
    hidden: list[Tensor] = []
    rest: list[Tensor] = []
    for name, parameter in network.named_parameters():
        if parameter.requires_grad:
            (hidden if parameter.ndim == 2 and "states" not in name else rest).append(parameter)
    return [
        torch.optim.Muon(hidden, weight_decay=0.1, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(rest, betas=(0.9, 0.98), weight_decay=0.01),
    ]


def _has_bfloat16() -> bool:
    """It is three times as fast as float32 where the processor has it, and far slower elsewhere."""
    return torch.cpu._is_avx512_bf16_supported()


class _WithoutBfloat16(TorchFunctionMode):
    """Muon turns to bfloat16 on any processor, and has no option against it."""

    def __torch_function__(
        self,
        func: Callable[..., object],
        types: object,
        args: tuple[object, ...] = (),
        kwargs: dict[str, object] | None = None,
    ) -> object:
        instead: Callable[..., object] = Tensor.clone if func is Tensor.bfloat16 else func
        return instead(*args, **(kwargs or {}))


def output_of(network: nn.Module, inputs: Tensor) -> Tensor:
    with torch.autocast("cpu", torch.bfloat16, enabled=_has_bfloat16()):
        output: Tensor = network(inputs)
    return output
