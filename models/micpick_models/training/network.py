"""The acoustic network: encoder frames in, log posteriors of HMM states out."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from micpick_models.networks.encoder import WIDTH
from micpick_models.search.lexicon import STATES

# The width and depth of the shipped weights. A larger network costs CPU in every decoding.
INNER = 256
_BLOCKS = 8
_DROPOUT = 0.12  # more overfits a small corpus less, and needs more steps


class Dropout(nn.Module):
    """Dropout that reads its masks from one pool: drawing new ones takes a third of a CPU step."""

    def __init__(self) -> None:
        super().__init__()
        # One for each type, since multiplying two types doubles the time of a step.
        self._pools: dict[torch.dtype, Tensor] = {}

    def forward(self, x: Tensor) -> Tensor:
        if not self.training:
            return x
        if len(self._pools.get(x.dtype, ())) < 2 * x.numel():
            ones = torch.ones(3 * x.numel(), dtype=x.dtype)
            self._pools[x.dtype] = functional.dropout(ones, _DROPOUT)
        pool = self._pools[x.dtype]
        at = int(torch.randint(len(pool) - x.numel(), ()))
        return x * pool[at : at + x.numel()].view(x.shape)


class Block(nn.Module):
    """A depthwise convolution over time, then a two-layer perceptron, added to the input."""

    def __init__(self, kernel: int, hidden: int, dropout: nn.Module) -> None:
        super().__init__()
        self.mix = nn.Conv2d(INNER, INNER, (kernel, 1), padding=(kernel // 2, 0), groups=INNER)
        self.norm = nn.LayerNorm(INNER)
        self.up = nn.Linear(INNER, hidden)
        self.down = nn.Linear(hidden, INNER)
        self.dropout = dropout

    def forward(self, x: Tensor) -> Tensor:
        # As a channels-last image one pixel wide, this trains five times as fast as a Conv1d.
        mixed = self.mix(x[:, :, None].permute(0, 3, 1, 2)).permute(0, 2, 3, 1)[:, :, 0]
        hidden = self.dropout(functional.relu(self.up(self.norm(mixed + x))))
        result: Tensor = x + self.down(hidden)
        return result


class AcousticNetwork(nn.Module):
    """Most of the work is done at half the frame rate, which halves its cost."""

    def __init__(self) -> None:
        super().__init__()
        self.dropout = Dropout()
        self.pair = nn.Linear(2 * WIDTH, INNER)
        self.blocks = nn.Sequential(*(Block(7, 768, self.dropout) for _ in range(_BLOCKS)))
        self.split = nn.Linear(INNER, 2 * INNER)
        self.skip = nn.Linear(WIDTH, INNER)
        self.last = Block(5, 256, self.dropout)
        self.norm = nn.LayerNorm(INNER)
        self.states = nn.Linear(INNER, STATES)

    def forward(self, encoded: Tensor) -> Tensor:
        """(1, frames, WIDTH) to (1, frames, STATES); the number of frames must be even."""
        encoded = self.dropout(encoded)
        slow = self.blocks(self.pair(encoded.reshape(1, -1, 2 * WIDTH)))
        fast = self.last(self.split(slow).reshape(1, -1, INNER) + self.skip(encoded))
        return functional.log_softmax(self.states(self.norm(fast)).float(), dim=-1)


class Adapter(nn.Module):
    """Moves the encoder's frames of one condition to where the acoustic network does best."""

    def __init__(self) -> None:
        super().__init__()
        self.down = nn.Linear(WIDTH, 128)
        self.up = nn.Linear(128, WIDTH)
        nn.init.zeros_(self.up.weight)
        nn.init.zeros_(self.up.bias)

    def forward(self, encoded: Tensor) -> Tensor:
        result: Tensor = encoded + self.up(functional.relu(self.down(encoded)))
        return result
