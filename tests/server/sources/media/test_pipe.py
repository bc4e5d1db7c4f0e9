import json
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile

from media import CODECS, Stream, found_at_s, piped, read, read_with_notes, write
from micpick_dsp.pcm import to_s16le
from micpick_server.errors import InputError
from micpick_server.sources.stream import StreamFormat
from programs import BIN, PATIENCE_S
from support import TEXTS, dry, scene, wer


@pytest.mark.parametrize("container", CODECS)
def test_any_container_comes_through_a_pipe(container, tmp_path):
    path = write(tmp_path / "a", container, Stream({0: np.tile(dry(), 3)}))
    audio = read(piped(path))[0]
    assert len(audio) == pytest.approx(3 * len(dry()), abs=1200)
    assert found_at_s(audio[:70_000], dry()[4000:-4000]) == pytest.approx(0.25, abs=0.06)


def test_raw_samples_are_read_as_stated(tmp_path):
    (path := tmp_path / "a").write_bytes(to_s16le(scene(1)))
    for source in (path, piped(path)):
        assert np.array_equal(read(source, raw=StreamFormat(16_000, 4, "s16le")), scene(1))
    notes = read_with_notes(path, raw=StreamFormat(16_000, 1, "f32le"))[1]
    assert "is the format really f32le?" in notes


@pytest.mark.parametrize(("content", "cause"), [(b"", "is empty"), (b"Notes\n" * 99, "not audio")])
def test_what_is_not_audio_is_refused(content, cause, tmp_path):
    (path := tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read(piped(path))


@pytest.mark.parametrize("kind", ["raw", "webm"])
def test_text_comes_while_the_pipe_is_open_and_ctrl_c_loses_nothing(kind, tmp_path):
    talk = np.concatenate([dry(0), np.zeros(32_000, "f4"), dry(1)[:-4000]])
    soundfile.write(path := tmp_path / "a", talk, 16_000, "PCM_16", format="RAW")
    if kind == "webm":
        write(path, "webm", Stream({0: talk}), live="1", cluster_time_limit="500")
    command = [BIN / "micpick", "transcribe", "-", "--format", "json"]
    command += ["--rate", "16000"] * (kind == "raw")
    with (
        ThreadPoolExecutor() as reader,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process,
    ):
        process.stdin.write(path.read_bytes())
        process.stdin.flush()
        text = reader.submit(lambda: process.stdout.readline() + process.stdout.read1()).result(
            PATIENCE_S
        )
        assert b"season" in text
        process.send_signal(signal.SIGINT)
        text += reader.submit(process.stdout.read).result(PATIENCE_S)
        assert process.wait(PATIENCE_S) == 0
    heard = " ".join(utterance["text"] for utterance in json.loads(text)["utterances"])
    assert wer(" ".join(TEXTS[:2]), heard) < 0.15
