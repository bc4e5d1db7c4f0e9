"""Recordings as people bring them: `python benchmarks/recordings.py`."""

import numpy as np

import kit

CASES = (
    *("gaps-in-time", "gstreamer", "monologue", "one-bad-packet", "one-side-first"),
    *(
        "phone-guest",
        "quick-turns",
        "quiet-with-offset",
        "split-take",
        "stale-header",
        "two-streams",
    ),
)
OPTIONS = {"split-take": ["--sequence"]}


def main():
    rows = []
    for folder in (kit.data(f"field/{case}") for case in CASES):
        files = [path for path in sorted(folder.iterdir()) if path.suffix != ".json"]
        heard = kit.transcribe(*files, *OPTIONS.get(folder.name, ()))
        turns = kit.turns_of(folder / "reference")
        # The reference times a turn by its recording, which has some silence at each end.
        starts_s = np.array([word["start"] for each in heard for word in each["words"]])
        late_s = [starts_s[starts_s > turn["start"] - 0.3].min() - turn["start"] for turn in turns]
        rows.append([f"`{folder.name}`", kit.what_was_said(turns, heard), f"{max(late_s):.2f}"])
    kit.table(["", "Said", "From a turn's start to its first word, at most"], rows)


if __name__ == "__main__":
    kit.run(main)
