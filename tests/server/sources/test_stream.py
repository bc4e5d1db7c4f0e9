import io
from contextlib import suppress

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from micpick_server.api.routes.audio import parse_control
from micpick_server.errors import InputError
from micpick_server.sources.stream import ByteStream, Doubts, StreamFormat
from support import dry

STATED = StreamFormat(16_000, 1, "s16le")


def wav(container="WAVEX"):
    file = io.BytesIO()
    soundfile.write(file, np.full((100, 2), 0.25), 44_100, "PCM_24", format=container)
    return file.getvalue()


@given(st.integers(1, 200), st.sampled_from(["WAV", "WAVEX", "RF64"]))
def test_a_wav_header_sets_the_format_and_is_not_heard(size, container):
    stream, data = ByteStream(STATED), wav(container)
    pieces = [stream(data[at : at + size]) for at in range(0, len(data), size)]
    assert stream.format == StreamFormat(44_100, 2, "s24le")
    assert np.hstack([piece for piece in pieces if piece.size]).tolist() == [[0.25] * 100] * 2


@given(st.dictionaries(st.integers(0, 79), st.integers(0, 255), max_size=6), st.binary(max_size=50))
def test_a_damaged_header_gives_audio_or_a_clear_error(damage, rest):
    stream = ByteStream(STATED)
    with suppress(InputError):
        audio = stream(bytes(damage.get(at, byte) for at, byte in enumerate(wav())) + rest)
        assert audio.shape[0] == stream.format.channels


@given(
    st.one_of(
        st.text(),
        st.just("[" * 100_000),
        st.from_regex(r'\{"type": ?[0-9"a-z\[\]]{0,6}\}', fullmatch=True),
    )
)
def test_any_text_is_a_control_message_or_a_clear_error(text):
    with suppress(InputError):
        assert isinstance(parse_control(text), dict)


@pytest.mark.parametrize(
    ("sent", "stated", "doubted"), [("<f4", "s16le", 1), ("<i2", "f32le", 1), ("<i2", "s16le", 0)]
)
def test_a_wrong_sample_type_is_doubted(sent, stated, doubted):
    stream_format = StreamFormat(16_000, 1, stated)
    data = (dry() * (2**15 if sent == "<i2" else 1)).astype(sent).tobytes()
    assert len(Doubts(stream_format)(ByteStream(stream_format)(data), 0)) == doubted


@pytest.mark.parametrize(
    ("true_rate", "doubted"), [(8000, 1), (16_000, 0), (48_000, 1), (400_000, 0)]
)
def test_a_steady_wrong_pace_is_doubted_once(true_rate, doubted):
    doubts, piece = Doubts(STATED), np.zeros((1, true_rate // 10), np.float32)
    assert (
        len([warning for tenth in range(200) for warning in doubts(piece, tenth / 10)]) == doubted
    )
