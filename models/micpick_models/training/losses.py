"""What training minimises."""

from collections.abc import Callable, Sequence

import torch
from numpy.random import Generator
from rapidfuzz.distance import Levenshtein
from torch import Tensor, nn
from torch.nn import functional

from micpick_dsp.types import Features
from micpick_models.acoustics import LOG_PRIORS
from micpick_models.search.decode import Lattice
from micpick_models.search.graph import LANGUAGE_WEIGHT, WORD_BONUS
from micpick_models.search.lexicon import BLANK, States
from micpick_models.search.ngrams import END
from micpick_models.search.vocabulary import Words
from micpick_models.training.data.batches import Batch, Batcher
from micpick_models.training.data.features import Example
from micpick_models.training.fit import Loss, output_of

# Each rival costs an alignment. The scale flattens their posteriors, so that more than the best has
# a gradient. Some of the full-sum loss stays, or the network would overfit these few rivals.
_RIVALS, _SCALE, _SMOOTHING = 8, 0.5, 0.1
_ALIKE = 8  # spans of like length are padded together


def full_sum(scores: Tensor, batch: Batch) -> Tensor:
    """The transcripts' negative log probability a phone, over all their alignments (CTC)."""
    return _costs(scores, batch.spans, batch.targets).sum() / _phones(batch)


def on_examples(
    network: nn.Module,
    examples: list[Example],
    criterion: Callable[[Tensor, Batch], Tensor] = full_sum,
) -> Loss:
    """`criterion` takes the network's (frames, STATES) log posteriors of a batch."""
    batcher = Batcher()

    def loss(rng: Generator) -> Tensor:
        batch = batcher.draw(rng, examples)
        return criterion(output_of(network, batch.encoded)[0], batch)

    return loss


class PhoneErrors:
    """Minimum phone error (MPE; Povey and Woodland 2002) over the first pass's N-best lists.

    The loss is the number of wrong phones to expect if a transcript were drawn by its posterior
    under the network and the language model. Some of `full_sum` takes the place of I-smoothing.
    """

    def __init__(self, words: Words) -> None:
        self._words = words

    def __call__(self, scores: Tensor, batch: Batch) -> Tensor:
        likelihoods = scores - torch.from_numpy(LOG_PRIORS)
        lists = [self._rivals(likelihoods[span].detach().numpy()) for span in batch.spans]
        spans = [span for span, rivals in zip(batch.spans, lists, strict=True) for _ in rivals]
        costs = _costs(likelihoods, spans, [states for rivals in lists for states in rivals])
        expected = scores.new_zeros(())
        for rivals, target, cost in zip(
            lists, batch.targets, torch.split(costs, [*map(len, lists)]), strict=True
        ):
            errors = torch.tensor([Levenshtein.distance(states, target) for states in rivals])
            posteriors = (_SCALE * (torch.tensor([*rivals.values()]) - cost)).softmax(dim=0)
            expected = expected + (posteriors * errors).sum()
        return expected / _phones(batch) + _SMOOTHING * full_sum(scores, batch)

    def _rivals(self, likelihoods: Features) -> dict[States, float]:
        """The best word sequences' states, and their weighted language scores."""
        words = self._words
        rivals: dict[States, float] = {}
        for hypothesis in Lattice(words.graph, likelihoods).best(_RIVALS):
            states = tuple(s for word in hypothesis.words for s in words.pronounce(word)[0])
            rivals.setdefault(states, _language_score(words, hypothesis.words))
        return rivals


def _language_score(words: Words, said: Sequence[str]) -> float:
    total, context = 0.0, words.graph.start_context
    for word in (*said, END):
        logp, context = words.follow(context, word)
        total += LANGUAGE_WEIGHT * logp + WORD_BONUS
    return total


def _phones(batch: Batch) -> int:
    return max(sum(map(len, batch.targets)), 1)


def _costs(scores: Tensor, spans: Sequence[slice], targets: Sequence[States]) -> Tensor:
    """(targets,) negative log probabilities, each within its span of (frames, STATES) scores."""
    costs: list[Tensor] = []
    order = sorted(range(len(spans)), key=lambda n: spans[n].stop - spans[n].start)
    for first in range(0, len(order), _ALIKE):
        alike = order[first : first + _ALIKE]
        starts, stops = torch.tensor([(spans[n].start, spans[n].stop) for n in alike]).T
        # One gather: the gradient of each of many slices would be as large as all the scores.
        frames = torch.minimum(
            starts + torch.arange(int((stops - starts).max()))[:, None], stops - 1
        )
        cost = functional.ctc_loss(
            functional.embedding(frames, scores),
            torch.tensor([state for n in alike for state in targets[n]], dtype=torch.long),
            stops - starts,
            torch.tensor([len(targets[n]) for n in alike]),
            blank=BLANK,
            reduction="none",
            zero_infinity=True,
        )
        costs.append(cost)
    return torch.cat(costs)[torch.tensor(order).argsort()]
