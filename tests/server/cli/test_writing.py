import resource
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from micpick_server.cli.outputs import AudioOutput
from micpick_server.cli.writing import drafts_for, write_file
from micpick_server.errors import InputError


@contextmanager
def no_file_over(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_file_that_does_not_fit_is_named_and_the_earlier_one_stays(tmp_path):
    write_file(path := tmp_path / "report", b"earlier")
    with pytest.raises(InputError, match=r"cannot write .*report: File too"), no_file_over(100):
        write_file(path, bytes(200))
    with (
        pytest.raises(InputError, match=f"cannot write to {tmp_path}"),
        no_file_over(100),
        drafts_for(tmp_path) as drafts,
    ):
        (drafts / "report").write_bytes(bytes(200))
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"earlier"]


def test_output_audio_that_does_not_fit_can_be_played_as_far_as_it_goes(tmp_path):
    output = AudioOutput(path := tmp_path / "out.wav", 16_000, [], print)
    with no_file_over(44 + 3000):
        for start in range(0, 5000, 1000):
            output.write(SimpleNamespace(start=start, audio=np.zeros(1000), rate=16_000))
        output.close()
    with pytest.raises(InputError, match="cannot write all of"):
        output.check()
    assert soundfile.info(path).frames == 1500
    assert (output.give_way(), path.exists()) == (True, False)
