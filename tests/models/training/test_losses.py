import numpy as np
import pytest

from micpick_models.search.lexicon import STATES
from micpick_models.search.vocabulary import Vocabulary

torch = pytest.importorskip("torch", reason="training needs the `train` extra")

from micpick_models.training.data.batches import Batch, Batcher  # noqa: E402
from micpick_models.training.losses import PhoneErrors, full_sum  # noqa: E402


def logits_of(states):
    path = [each for state in states for each in (state, 0)]
    return torch.tensor(np.eye(STATES, dtype=np.float32)[path] * 10)


def test_the_full_sum_of_a_batch_is_that_of_its_examples():
    targets = [Batcher().target(text) for text in ("a long answer", "no", "")]
    spans = [slice(0, 30), slice(35, 42), slice(45, 50)]
    scores = torch.randn(50, STATES, generator=torch.manual_seed(0)).log_softmax(-1)
    alone = [
        full_sum(scores, Batch(scores, [span], [target])) * max(len(target), 1)
        for span, target in zip(spans, targets, strict=True)
    ]
    together = full_sum(scores, Batch(scores, spans, targets)) * sum(map(len, targets))
    assert together.item() == pytest.approx(sum(alone).item(), rel=1e-5)


def test_phone_errors_are_expected_of_a_rival_and_training_removes_them(recognizer):
    said, rival = Batcher().target("it was a bad day"), Batcher().target("it was a big day")
    loss = PhoneErrors(recognizer.words(Vocabulary()))
    batch = Batch(torch.zeros(0), [slice(0, 2 * len(said))], [said])
    right, wrong = (loss(logits_of(states).log_softmax(-1), batch) for states in (said, rival))
    assert right < 0.02
    assert wrong > 2 / len(said)
    torn = torch.maximum(logits_of(said), logits_of(rival)).requires_grad_()
    loss(torn.log_softmax(-1), batch).backward()
    frame = 2 * next(n for n, (a, b) in enumerate(zip(said, rival, strict=True)) if a != b)
    assert torn.grad[frame, said[frame // 2]] < 0 < torn.grad[frame, rival[frame // 2]]
