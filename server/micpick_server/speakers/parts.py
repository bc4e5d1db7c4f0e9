"""A turn in which the voice changes gives an utterance for each voice."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import groupby, pairwise

from micpick_client.schemas import Utterance
from micpick_server.speakers.embeddings import Embedding
from micpick_server.words import text_of


def by_voice(
    utterance: Utterance, embeddings: Sequence[Embedding]
) -> list[tuple[Utterance, Embedding | None]]:
    """Each with its embedding, and none without text. The first keeps the id."""
    if len(embeddings) < 2:
        return [(utterance, embeddings[0] if embeddings else None)] if utterance.text else []
    cuts = [round((a.spoken[1] + b.spoken[0]) / 2, 3) for a, b in pairwise(embeddings)]
    voices = groupby(utterance.words, lambda word: bisect_right(cuts, (word.start + word.end) / 2))
    runs = [(voice, list(words)) for voice, words in voices]
    edges = [utterance.start, *(cuts[voice - 1] for voice, _ in runs[1:]), utterance.end]
    parts: list[tuple[Utterance, Embedding | None]] = []
    for number, (voice, words) in enumerate(runs):
        fields = {
            # No turn's own id is this long and starts with a zero.
            "id": f"u0{utterance.id[1:]}{number:02}" if number else utterance.id,
            "start": min(edges[number], words[0].start),
            "end": max(edges[number + 1], words[-1].end),
            "text": text_of(words),
            "words": words,
        }
        parts.append((utterance.model_copy(update=fields), embeddings[voice]))
    return parts
