"""What `micpick adapt` gains in the lecture room, which the network has not met."""

import shutil
import subprocess

import numpy as np
import soundfile

import enhancement
import kit

FOLDER = kit.WORK / "adapt"


def adapted(name, manifest, *options):
    if not (model := FOLDER / name).joinpath("acoustic.onnx").exists():
        subprocess.run([kit.MICPICK, "adapt", manifest, "--output", model, *options], check=True)
    return "--model-dir", model


def from_responses():
    (folder := FOLDER / "responses").mkdir(parents=True, exist_ok=True)
    for path in kit.data("rirs").glob("lecture_*"):
        shutil.copy(path, folder)
    return adapted("simulated", kit.data("speech/train/manifest.tsv"), "--responses", folder)


def in_the_room(name, recordings, *microphones):
    audio, turns = kit.in_a_row(recordings)
    heard = enhancement.lecture(*microphones)(np.random.default_rng(0), audio[0], turns)
    return kit.write(FOLDER / f"{name}.wav", heard, turns)


def from_recordings(recordings):
    """Of the same talkers as are measured, saying other things."""
    path, rows = in_the_room("transcribed", recordings, 3), ["path\ttext"]
    audio = kit.read(path)[0]
    for number, turn in enumerate(kit.turns_of(path)):
        cut = audio[int((turn["start"] - 0.2) * kit.RATE) : int((turn["end"] + 0.3) * kit.RATE)]
        soundfile.write(FOLDER / f"{number}.flac", cut, kit.RATE)
        rows.append(f"{number}.flac\t{turn['text']}")
    (manifest := FOLDER / "manifest.tsv").write_text("\n".join(rows))
    return adapted("recorded", manifest)


def main():
    speech = kit.corpus("dev")
    one, three = in_the_room("one", speech[::4], 3), in_the_room("three", speech[::4], 2, 3, 4)
    runs = [(one, "two-pass"), (one, "hmm"), (three, "two-pass")]
    models = {
        "Shipped": (),
        "`--responses`": from_responses(),
        "Transcribed recordings": from_recordings([r for n, r in enumerate(speech) if n % 4]),
    }
    rows = [
        [
            name,
            *(
                kit.wer(kit.turns_of(p), kit.transcribe(p, "--recognizer", r, *model))
                for p, r in runs
            ),
        ]
        for name, model in models.items()
    ]
    kit.table(["WER %", "One microphone", "One, `hmm`", "Three"], rows)


if __name__ == "__main__":
    kit.run(main)
