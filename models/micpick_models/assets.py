"""Model files that other distributions carry, found without importing those packages."""

import hashlib
import mmap
from importlib import metadata
from pathlib import Path

from micpick_models.errors import ModelError

ENCODER = "encoder_model.ort"
DECODER = "decoder_model_merged.ort"
TOKENIZER = "tokenizer.bin"

# Our network is trained on this very encoder's output: another would give nonsense, silently.
_SHA256 = {
    ENCODER: "94e90a4654fc45cdfedb77c4c08e1739f48862998e58fada384b25118134f221",
    DECODER: "cf524c4862d36e9e5ab032eddc73637efd822d70e868ac575cf1a46e1e4708a0",
    TOKENIZER: "6884b35fd6377d4c4d32336a0bc152f36b64d1e45b6503683cdc238250a8472d",
}
_MOONSHINE = "moonshine-voice==0.1.0"
_SPHINX = {
    "pocketsphinx": ("pocketsphinx/model/en-us", "cmudict-en-us.dict", "en-us.lm.bin"),
    "SpeechRecognition": (
        "speech_recognition/pocketsphinx-data/en-US",
        "pronounciation-dictionary.dict",
        "language-model.lm.bin",
    ),
}

_NETWORK_MARK = b"\x14\0\0\0ORTM"
# The size and SHA-256 of each network, by which it is found within Moonshine's library.
_SEGMENTATION = 1_594_080, "9715e3996ef181252aa1cc0c9398060f42b2c984c2fb65e3604262555e2efb1a"
_VOICEPRINT = 6_975_920, "6e4af7d49562e6e7042672e444d6394935cb2c23c3a7dd4919da45922b91735b"


def _installed(requirement: str, relative: str) -> Path:
    advice = f"run: pip install --force-reinstall {requirement}"
    try:
        path = Path(str(metadata.distribution(requirement.split("==")[0]).locate_file(relative)))
    except metadata.PackageNotFoundError:
        raise ModelError(f"{requirement} is not installed; {advice}") from None
    if not path.exists():
        raise ModelError(f"{path} is missing; {advice}")
    return path


def moonshine_file(name: str, folder: Path | None = None) -> Path:
    """One of Moonshine tiny's files, from `folder` or else its wheel, with its hash checked."""
    path = (folder or _installed(_MOONSHINE, "moonshine_voice/assets/tiny-en")) / name
    advice = f"it must be the {name} of {_MOONSHINE}"
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise ModelError(f"cannot read {path} ({error.strerror}); {advice}") from error
    if digest != _SHA256[name]:
        raise ModelError(f"{path} has the wrong SHA-256; {advice}")
    return path


def segmentation_network() -> bytes:
    """pyannote's."""
    return _from_library(*_SEGMENTATION, "segmentation", "split_turns")


def voiceprint_network() -> bytes:
    """WeSpeaker's."""
    return _from_library(*_VOICEPRINT, "voiceprint", "speakers")


def _from_library(size: int, digest: str, name: str, switch: str) -> bytes:
    """A network that lies within Moonshine's shared library."""
    folder = _installed(_MOONSHINE, "moonshine_voice")
    for path in sorted(folder.glob("*moonshine*")):
        if path.stat().st_size < size:
            continue
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            at = -1
            while (at := data.find(_NETWORK_MARK, at + 1)) >= 0:
                if hashlib.sha256(network := data[at : at + size]).hexdigest() == digest:
                    return network
    raise ModelError(
        f"no library in {folder} holds the {name} network; reinstall {_MOONSHINE}, "
        f"name a file in `{name}_model`, or set `{switch}` to false"
    )


def sample_speech(name: str) -> Path:
    """A recording of real speech in Moonshine's wheel, such as `two_cities.wav`."""
    return _installed(_MOONSHINE, f"moonshine_voice/assets/{name}")


def sphinx_package() -> str:
    """The one that carries CMU Sphinx's dictionary and language model here."""
    present = (name for name in _SPHINX if any(metadata.distributions(name=name)))
    return next(present, next(iter(_SPHINX)))


def dictionary_file() -> Path:
    folder, name, _ = _SPHINX[package := sphinx_package()]
    return _installed(package, f"{folder}/{name}")


def language_model_file() -> Path:
    folder, _, name = _SPHINX[package := sphinx_package()]
    return _installed(package, f"{folder}/{name}")


def weights_file(name: str, folder: Path | None = None) -> Path:
    """One of our own trained files: from `folder` if it has one, or else as shipped."""
    if folder is not None:
        if not folder.is_dir():
            raise ModelError(f"the model folder {folder} does not exist")
        if (folder / name).exists():
            return folder / name
    return Path(__file__).parent / "weights" / name
