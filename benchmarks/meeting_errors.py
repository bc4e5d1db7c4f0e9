"""Why words of the real meetings are lost: `python benchmarks/meeting_errors.py`."""

from collections import Counter

import numpy as np
from rapidfuzz.distance import Levenshtein

import kit
from micpick_models.built_in import BuiltIn
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.evaluation.alternatives import scored_words
from micpick_server.jobs.process import process
from micpick_server.sources.files import AudioFile
from micpick_server.sources.recordings import Recordings
from micpick_server.transcription.transcriber import Transcriber

KINDS = "Right", "Overlap", "Misheard", "No text for the utterance", "Never detected"
SLACK_S = 0.3


def utterances(path, recognizer):
    """Those without text too."""
    room = Room(RoomSettings(speakers=False), 1)
    return [
        process(Transcriber(room.policy).job_for(product), recognizer).unwrap()
        for product in Recordings([AudioFile(path)]).play(room)
        if isinstance(product, Excerpt)
    ]


def kinds(turn, turns, heard):
    """Of each word of a turn, which is taken to be spoken at an even pace."""
    said = scored_words(turn["text"])
    written = [
        word.word
        for utterance in heard
        for word in utterance.words
        if turn["start"] - SLACK_S < (word.start + word.end) / 2 < turn["end"] + SLACK_S
    ]
    edits = Levenshtein.editops(said, scored_words(" ".join(written)))
    wrong = {edit.src_pos for edit in edits if edit.tag != "insert"}
    for number, at in enumerate(np.linspace(turn["start"], turn["end"], 2 * len(said) + 1)[1::2]):
        around = [utterance for utterance in heard if utterance.start <= at <= utterance.end]
        if number not in wrong:
            yield "Right"
        elif any(other["start"] < at < other["end"] for other in turns if other is not turn):
            yield "Overlap"
        elif not around:
            yield "Never detected"
        else:
            yield "Misheard" if any(u.text for u in around) else "No text for the utterance"


def main():
    recognizer, counts = BuiltIn(), Counter()
    for path in kit.meetings():
        turns, heard = kit.turns_of(path), utterances(path, recognizer)
        counts.update(kind for turn in turns for kind in kinds(turn, turns, heard))
    total = counts.total()
    kit.table([f"% of {total} words", *KINDS], [["", *(100 * counts[k] / total for k in KINDS)]])


if __name__ == "__main__":
    kit.run(main)
