from itertools import product

import numpy as np
import pytest

from micpick_models import assets
from micpick_models.gaussian import search
from micpick_models.gaussian.chains import PAUSE, Chain, sounds_of
from micpick_models.gaussian.model import FILE, load
from micpick_models.search.graph import LANGUAGE_WEIGHT
from micpick_models.search.vocabulary import Vocabulary

WORDS = "b", "d", "be", "bead"


def plain_score(frames, columns):
    """Of the best path through those columns in turn."""
    scores = np.r_[0, np.full(len(columns), -np.inf)]
    for frame in frames:
        moved = scores[:-1] - search._STEP_COST
        scores = np.r_[-np.inf, np.maximum(scores[1:], moved) + frame[columns]]
    return scores[-1]


@pytest.mark.parametrize("seed", range(3))
def test_the_best_sequence_is_that_of_an_exhaustive_search(seed, recognizer):
    rng, words = np.random.default_rng(seed), recognizer.words(Vocabulary(WORDS))
    network = search.network_of(words, load(assets.weights_file(FILE)))
    units = {word: sounds_of(word, words.pronounce(word))[0] for word in WORDS}

    def columns(said):
        return network.columns[[*PAUSE, *(unit for word in said for unit in units[word]), *PAUSE]]

    path = columns(rng.choice(WORDS, 2)).repeat(2)
    frames = rng.normal(-1.5, 0.4, (len(path), len(network.states))).astype("f4")
    frames[range(len(path)), path] += 1.5
    each_word = search._WORD_BONUS - LANGUAGE_WEIGHT * np.log(len(WORDS) + 1)
    scores = {
        said: plain_score(frames, columns(said)) + each_word * len(said)
        for count in range(4)
        for said in product(WORDS, repeat=count)
    }
    (found,) = search.GaussianLattice(network.graph, frames).best(1)
    assert found.words == max(scores, key=scores.get)


def test_a_chain_takes_any_pronunciation_and_pauses_or_not():
    chain, wanted = Chain.of([[(7, 8), (9,)], [(10,)], [(11,)]]), [9, 9, *PAUSE, 10, 11, 11]
    frames = np.where(np.equal.outer(wanted, chain.units), 0, -5).astype("f4")
    score, path = chain.best_path(frames, np.arange(len(chain.units), dtype="i4"))
    assert (score, chain.units[path].tolist()) == (0, wanted)
    assert chain.words[path].tolist() == [0, 0, -1, -1, -1, 1, 2, 2]
