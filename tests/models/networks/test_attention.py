import numpy as np
import pytest

from micpick_models import assets
from micpick_models.networks.attention import START, TOKENS, Texts
from micpick_models.networks.runtime import open_session
from support import said_by


@pytest.fixture(scope="module")
def original():
    """The log probabilities after one text, from Moonshine's own graph with no past."""
    session = open_session(assets.moonshine_file(assets.DECODER))
    empty = np.zeros((1, 8, 0, 36), "f4")
    inputs = {each.name: empty for each in session.get_inputs() if "past" in each.name}
    inputs |= {"use_cache_branch": [False], "encoder_attention_mask": [[1]]}

    def after(tokens, encodings):
        runs = (
            session.run(None, inputs | {"input_ids": [tokens], "encoder_hidden_states": e[None]})
            for e in encodings
        )
        logits = np.mean([run[0][0, -1, :TOKENS] for run in runs], axis=0)
        return logits - np.logaddexp.reduce(logits)

    return after


@pytest.mark.parametrize("voters", [1, 2])
def test_each_text_of_a_beam_goes_on_as_the_original_would_have_it(recognizer, original, voters):
    speech = said_by("Reader", 1)[0]
    noise = np.random.default_rng(0).normal(0, speech.std() / 3, len(speech)).astype("f4")
    encodings = [recognizer.decode(speech + n * noise).acoustics.encoded for n in range(voters)]
    beam, texts, parents = Texts(recognizer.networks.attention, encodings), [[START]], [0]
    gaps = []
    for _ in range(10):
        logps = beam.step(parents, [text[-1] for text in texts])
        gaps += [
            np.abs(np.exp(row) - np.exp(original(text, encodings))).max()
            for row, text in zip(logps, texts, strict=True)
        ]
        # The best text changes its row at each step, and has rivals that part from it.
        parents = [len(texts) - 1, 0, len(texts) - 1]
        chosen = [logps[-1].argsort()[-2], logps[0].argmax(), logps[-1].argmax()]
        texts = [
            [*texts[parent], int(token)] for parent, token in zip(parents, chosen, strict=True)
        ]
    # Both round their activations to 8 bits, each in its own way.
    assert np.median(gaps) < 0.03
    assert max(gaps) < 0.25
