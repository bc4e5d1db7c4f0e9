"""What a user could run instead: `python benchmarks/peer.py SCENE.wav` prints its transcript.

Moonshine Voice has the recognizer and the speaker networks that micpick has. It gets the mix of
all channels.
"""

import json
import sys
import time
from collections import Counter
from pathlib import Path

import moonshine_voice
import soundfile


def utterance(line):
    """Its tiny model gives no word times, so a line goes to whoever talks longest in it."""
    talked_s = Counter()
    for span in line.speaker_spans or []:
        talked_s[f"s{span.speaker_index}"] += span.duration
    return {
        "start": line.start_time,
        "end": line.start_time + line.duration,
        "channel": "mix",
        "text": line.text,
        "speaker": max(talked_s, key=talked_s.get, default=None),
    }


def main(path):
    audio, rate = soundfile.read(path, always_2d=True, dtype="float32")
    mix, started = (audio / audio.std(axis=0)).mean(axis=1), time.process_time()
    model = Path(moonshine_voice.__file__).parent / "assets/tiny-en"
    peer = moonshine_voice.Transcriber(
        model, moonshine_voice.ModelArch.TINY, options={"identify_speakers": "true"}
    )
    lines = peer.transcribe_without_streaming((mix / mix.std() * 0.05).tolist(), rate).lines
    cpu_s = time.process_time() - started
    print(json.dumps({"utterances": [*map(utterance, lines)], "cpu_s": cpu_s}))


if __name__ == "__main__":
    main(sys.argv[1])
