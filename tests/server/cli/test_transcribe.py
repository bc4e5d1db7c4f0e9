import json

import soundfile

from micpick_models.cache import cache_dir
from support import TEXTS, assert_heard, micpick, scene, wer


def test_transcribe_prints_json_and_writes_the_switched_stream(scene_file, tmp_path):
    done = micpick(
        "transcribe", scene_file, "--format", "json", "--output-audio", tmp_path / "out.wav"
    )
    utterances = json.loads(done.stdout)["utterances"]
    assert_heard(utterances)
    assert [u["channel"] for u in utterances] == ["1", "2", "3"]
    assert all(len(u["ranking"]) == 4 and u["start"] <= u["words"][0]["start"] for u in utterances)
    assert soundfile.info(tmp_path / "out.wav").frames == scene().shape[1]


def test_one_channel_alone_with_nothing_written_outside_the_cache(scene_file, tmp_path, recognizer):
    env = {
        "HOME": str(tmp_path),
        "XDG_CACHE_HOME": str(tmp_path),
        "MICPICK_CACHE_DIR": str(cache_dir()),
    }
    done = micpick("transcribe", scene_file, "--channel", "2", "--recognizer", "hmm", env=env)
    assert wer(TEXTS[1], done.stdout.splitlines()[1]) < 0.2
    assert not list(tmp_path.iterdir())
