"""Who said what: `python benchmarks/speakers.py [PART...]`. `cost` needs idle cores."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import kit
from conversation import transcribe_all
from scenes import further, talk
from streaming import served


def scores(turns, heard):
    """Said, who, and the number of speakers."""
    count = len({utterance.get("speaker") for utterance in heard} - {None})
    return kit.what_was_said(turns, heard), kit.who_said_what(turns, heard), count


def by_scene(title, paths, heard):
    """`paths` has the seeds of each scene in a row."""
    found = np.array([scores(kit.turns_of(p), h) for p, h in zip(paths, heard, strict=True)])
    names = list(dict.fromkeys(path.stem for path in paths))
    kit.table(
        [title, "Said", "Who", "Said by seed", "Gap by seed", "Speakers by seed"],
        [
            [
                name,
                said.mean(),
                who.mean(),
                " / ".join(f"{rate:.1f}" for rate in said),
                " / ".join(f"{gap:.1f}" for gap in who - said),
                " / ".join(f"{count:.0f}" for count in counts),
            ]
            for name, (said, who, counts) in zip(
                names, found.reshape(len(names), -1, 3).swapaxes(1, 2), strict=True
            )
        ],
    )


def files():
    paths = [kit.conversation(name, seed) for name in talk.SCENES for seed in kit.SEEDS]
    by_scene("Files", paths, transcribe_all(paths))


def streamed():
    """Read back at the end."""
    paths = [kit.conversation(name, seed) for name in talk.SCENES for seed in kit.SEEDS]
    with ThreadPoolExecutor(2) as pool:
        by_scene("Streamed", paths, list(pool.map(lambda p: served(kit.read(p)).heard, paths)))


def counts():
    paths = [further.eight_people(seed) for seed in kit.SEEDS]
    by_scene("Files", paths, transcribe_all(paths))
    folder = kit.data("field/monologue")
    heard = kit.transcribe(folder / "talk.flac")
    print(f"Speakers in the monologue: {len({u.get('speaker') for u in heard} - {None})}\n")


def one_channel():
    paths = [kit.conversation("puck", seed) for seed in kit.SEEDS]
    by_scene("One channel", paths, transcribe_all(paths, "--channel", "1"))


def cost():
    """The best of two runs each."""
    audio, rows = kit.read(kit.conversation("huddle", 0)), []
    for on in ("false", "true"):
        runs = [served(audio, MICPICK_DEFAULTS__SPEAKERS=on) for _ in range(2)]
        cpu, memory_mb = np.min([(run.cpu.sum(), run.peak_mb) for run in runs], axis=0)
        rows.append([f"`speakers = {on}`", f"{cpu:.3f}", round(memory_mb)])
    kit.table(["", "CPU s/s", "Peak MB"], rows)


if __name__ == "__main__":
    kit.run(files, streamed, counts, one_channel, cost)
