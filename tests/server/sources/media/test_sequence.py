import numpy as np
import pytest
import soundfile
import soxr

from media import Stream, found_at_s, read, read_with_notes, write
from micpick_models.assets import sample_speech
from micpick_server.errors import InputError
from micpick_server.sources.opening import InputOptions, open_audio
from micpick_server.sources.recordings import Recordings
from support import dry, scene, tracks


def files(folder, **sounds):
    for name, audio in sounds.items():
        soundfile.write(folder / f"{name}.wav", audio.T, 16_000, "FLOAT")
    return [folder / f"{name}.wav" for name in sounds]


def test_parts_are_joined_to_the_sample(tmp_path):
    paths = files(tmp_path, take_9=scene()[:, :40_001], take_10=scene()[:, 40_001:])
    audio, notes = read_with_notes(*paths, sequence=True)
    assert (np.array_equal(audio, scene()), notes) == (True, "")
    assert "suggest take_9.wav, take_10.wav" in read_with_notes(*paths[::-1], sequence=True)[1]


def test_a_part_may_have_another_rate_and_its_own_timestamps(tmp_path):
    soundfile.write(first := tmp_path / "a.flac", soxr.resample(dry(0), 16_000, 44_100), 44_100)
    second = write(tmp_path / "b.webm", "webm", Stream({30: dry(1)}))
    at_s = found_at_s(read(first, second, sequence=True)[0], dry(1)[4000:-4000])
    assert at_s == pytest.approx(len(dry(0)) / 16_000 + 0.25, abs=0.02)


def test_parts_with_other_channels_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"b\.wav cannot go on from .*it has 1 channels, not 4"):
        read(*files(tmp_path, a=scene(1), b=dry()), sequence=True)


def test_the_flag_is_suggested_for_parts_alone(tmp_path):
    def suggested(**sounds):
        notes = Recordings(open_audio(files(tmp_path, **sounds), InputOptions())).notes
        return any("--sequence" in note for note in notes)

    host, guest = tracks(0.5, 5, noise=1e-4)
    assert suggested(take_01=dry(0), take_02=dry(2))
    assert suggested(morning=dry(0), later=dry(2))
    assert not suggested(host=host, guest=guest)
    assert not suggested(mic1=scene()[0], mic2=scene()[1])


def test_one_talkers_parts_that_match_by_chance_still_get_the_hint(tmp_path):
    def parts(start_s):
        talk = read(sample_speech("two_cities.wav"))[0, start_s * 16_000 :][: 9 * 16_000]
        sounds = {f"ZOOM0007-000{n}": part for n, part in enumerate(np.split(talk, 3), 1)}
        recordings = Recordings(open_audio(files(tmp_path, **sounds), InputOptions()))
        assert "--sequence" in recordings.notes[-1]
        return recordings.tracks

    parts(0)  # "it was the best of times", "it was the worst of times"
    assert not any(track.aligned or track.start_s for track in parts(10))
