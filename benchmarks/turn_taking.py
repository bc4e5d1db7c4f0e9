"""Real turn-taking, and sounds that are no talker: `python benchmarks/turn_taking.py [PART...]`."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import kit
from conversation import transcribe_all
from streaming import served


def short_turns(turns, heard):
    """For each turn under a second, whether its middle lies in a line of its talker's speaker."""
    shared_s = Counter()
    for turn in turns:
        for line in heard:
            both_s = min(turn["end"], line["end"]) - max(turn["start"], line["start"])
            shared_s[turn["speaker"], line.get("speaker")] += max(both_s, 0)
    labels = dict(pair for pair, _ in reversed(shared_s.most_common()))
    return [
        any(
            line.get("speaker") == labels[turn["speaker"]]
            and line["start"] <= (turn["start"] + turn["end"]) / 2 <= line["end"]
            for line in heard
        )
        for turn in turns
        if turn["end"] - turn["start"] < 1
    ]


def _meetings(title, rooms, hear):
    rows = []
    for room in rooms:
        paths = kit.reenacted(room, kit.SEEDS[0])
        pairs = list(zip(map(kit.turns_of, paths), hear(paths), strict=True))
        found = [short_turns(*pair) for pair in pairs]
        words = [kit.words_in(turns) for turns, _ in pairs]
        rows.append(
            [
                f"`{room}`",
                np.average([kit.what_was_said(*pair) for pair in pairs], weights=words),
                np.average([kit.who_said_what(*pair) for pair in pairs], weights=words),
                100 * np.mean([*map(np.mean, found)]),
                100 * np.mean(np.concatenate(found)),
            ]
        )
    kit.table([title, "Said", "Who", "Short turns, mean of meetings", "Of all"], rows)


def files():
    _meetings("Files", ("tracks", "huddle", "puck"), transcribe_all)


def streamed():
    """With no survey, and read back at the end."""

    def hear(paths):
        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(lambda path: served(kit.read(path)).heard, paths))

    _meetings("Streamed", ("huddle", "puck"), hear)


def field():
    def who(folder):
        heard = kit.transcribe(*(p for p in sorted(folder.iterdir()) if p.suffix != ".json"))
        return kit.who_said_what(kit.turns_of(folder / "reference"), heard)

    controls = sorted(kit.data("field").glob("*-control"))
    names = [name for path in controls if (name := path.name[: -len("-control")]) != "wrong-rate"]
    folders = [kit.data(f"field/{name}{end}") for name in names for end in ("", "-control")]
    with ThreadPoolExecutor(2) as pool:
        rates = np.reshape([*pool.map(who, folders)], (-1, 2))
    rows = [[f"`{name}`", *row] for name, row in zip(names, rates, strict=True)]
    kit.table(["Who", "With the trouble", "Without"], rows)


if __name__ == "__main__":
    kit.run(files, streamed, field)
