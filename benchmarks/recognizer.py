"""The built-in recognizer: `python benchmarks/recognizer.py [PART...]`."""

import numpy as np
from rapidfuzz.distance import Levenshtein

import kit
from micpick_server.evaluation.alternatives import scored_words

BASELINE_UTTERANCES = 100
NAMES = "two-pass", "hmm"
BINS = 10


def dry():
    audio, turns = kit.in_a_row(kit.corpus("dev"))
    path, end_s = (
        kit.write(kit.WORK / "dry.wav", audio, turns),
        turns[BASELINE_UTTERANCES]["start"] - 0.5,
    )

    def part(items, first):
        return [item for item in items if (item["start"] < end_s) == first]

    rows = []
    for name in NAMES:
        heard = kit.transcribe(path, "--recognizer", name)
        rows.append(
            [f"`{name}`", kit.wer(turns, heard), kit.wer(part(turns, True), part(heard, True))]
        )
    baseline, _ = kit.pocketsphinx(audio[0], part(heard, True))
    rows.append(["pocketsphinx", "", kit.wer(part(turns, True), baseline)])
    kit.table(["WER %", f"All {len(turns)}", f"First {BASELINE_UTTERANCES}"], rows)


def spelling():
    audio, turns = kit.in_a_row(kit.corpus("spelling"))
    path = kit.write(kit.WORK / "spelling.wav", audio, turns)
    kit.table(
        ["`hmm` on spelling", "WER %"],
        [
            [name, kit.wer(turns, kit.transcribe(path, "--recognizer", "hmm", *options))]
            for name, options in (
                ("Open vocabulary", []),
                ("Grammar of its words", kit.spelling_room("hmm")),
            )
        ],
    )


def meetings():
    rates = [
        kit.on_meetings(lambda path, n=n: kit.transcribe(path, "--recognizer", n)) for n in NAMES
    ]
    kit.table(["Real meetings", *NAMES], [["Said", *rates]])


def judged(path, name):
    """Each word's confidence, and whether it was said in a turn at that time."""
    heard = [word for u in kit.transcribe(path, "--recognizer", name) for word in u["words"]]
    parts = [(word, part) for word in heard for part in scored_words(word["word"])]
    right = np.zeros(len(parts), bool)
    for turn in kit.turns_of(path):
        near = [
            number
            for number, (word, _) in enumerate(parts)
            if turn["start"] - 0.3 < word["end"] and word["start"] < turn["end"] + 0.3
        ]
        edits = Levenshtein.editops([parts[n][1] for n in near], scored_words(turn["text"]))
        for block in edits.as_matching_blocks():
            right[near[block.a : block.a + block.size]] = True
    return np.array([[word["confidence"] for word, _ in parts], right])


def calibration():
    """The gap between confidence and the share of right words, over ten bins by their words."""
    sets = {
        "`huddle`, `lounge`": [kit.conversation(name, 0) for name in ("huddle", "lounge")],
        "`lecture`": [kit.scene("lecture", 0)],
        "Real meetings": kit.meetings(),
    }
    rows = []
    for name in NAMES:
        rows.append([f"`{name}`"])
        for paths in sets.values():
            chances, right = np.hstack([judged(path, name) for path in paths])
            bins = np.minimum(chances * BINS, BINS - 1).astype(int)
            error = np.abs(np.bincount(bins, chances - right)).sum() / len(bins)
            rows[-1].append(f"{error:.3f} ({right[np.abs(chances - 0.8) < 0.1].mean():.0%})")
    kit.table(["Calibration error (right at 0.7 to 0.9)", *sets], rows)


if __name__ == "__main__":
    kit.run(dry, spelling, meetings, calibration)
