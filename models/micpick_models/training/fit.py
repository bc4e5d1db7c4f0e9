"""Full-sum training of the acoustic network, resumable from its last checkpoint."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.rnn import pad_sequence

from micpick_models.search.lexicon import BLANK
from micpick_models.training.data.batches import Batch, Batcher
from micpick_models.training.data.features import load_examples

_CHECKPOINT_EVERY = 50
_WARM_UP_STEPS = 60


def fit(
    network: nn.Module, features: Path, checkpoint: Path, steps: int, rate: float
) -> Iterator[tuple[int, float]]:
    """Train up to step `steps`, yielding the step and the mean loss a phone at each checkpoint.

    Shards that appear in `features` meanwhile are used from the next checkpoint on.
    """
    optimizers = _optimizers(network)
    parts: list[nn.Module | torch.optim.Optimizer] = [network, *optimizers]
    done = 0
    if checkpoint.exists():
        done, states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    batcher = Batcher()
    network.train()
    for first in range(done, steps, _CHECKPOINT_EVERY):
        examples, losses = load_examples(features), []
        last = min(first + _CHECKPOINT_EVERY, steps)
        torch.manual_seed(first)
        for step in range(first, last):
            loss = _loss(network, batcher.draw(np.random.default_rng(step), examples))
            network.zero_grad()
            torch.autograd.backward(loss)
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            share = min((step + 1) / min(_WARM_UP_STEPS, steps / 5), 1, (1 - step / steps) / 0.7)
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


def _loss(network: nn.Module, batch: Batch) -> Tensor:
    # bfloat16 is three times as fast where the processor has it, and far slower elsewhere.
    native = torch.cpu._is_avx512_bf16_supported()
    with torch.autocast("cpu", torch.bfloat16, enabled=native):
        scores = network(batch.encoded)[0]
    lengths = [len(target) for target in batch.targets]
    total = functional.ctc_loss(
        pad_sequence([scores[span] for span in batch.spans]),
        torch.tensor([state for target in batch.targets for state in target], dtype=torch.long),
        torch.tensor([span.stop - span.start for span in batch.spans]),
        torch.tensor(lengths),
        blank=BLANK,
        reduction="sum",
        zero_infinity=True,
    )
    return total / max(sum(lengths), 1)
