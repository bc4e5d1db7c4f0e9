"""The networks that turn audio into text and voiceprints, each loaded when first used."""

from functools import cache, cached_property
from pathlib import Path

from micpick_models import assets
from micpick_models.networks import room_filter
from micpick_models.networks.acoustic import Network
from micpick_models.networks.attention import AttentionDecoder
from micpick_models.networks.encoder import Encoder
from micpick_models.networks.voiceprint import Voiceprinter


class Networks:
    """Args:
    model_dir: A folder with weights to use in place of the shipped ones.
    moonshine_dir: A folder with Moonshine tiny's files, if not its wheel.
    voiceprint_model: An ONNX file to use in place of the voiceprint network in that wheel.
    """

    def __init__(
        self,
        model_dir: Path | None,
        moonshine_dir: Path | None,
        voiceprint_model: Path | None = None,
    ) -> None:
        self.model_dir, self._moonshine_dir = model_dir, moonshine_dir
        self._voiceprint_model = voiceprint_model
        path = model_dir and model_dir / room_filter.FILE
        self.room_filter = room_filter.RoomFilter(path) if path and path.exists() else None
        self.adapter = cache(lambda name: Network(assets.weights_file(f"{name}.onnx", model_dir)))

    @cached_property
    def encoder(self) -> Encoder:
        return Encoder(self._moonshine_dir)

    @cached_property
    def acoustic(self) -> Network:
        return Network(assets.weights_file("acoustic.onnx", self.model_dir))

    @cached_property
    def attention(self) -> AttentionDecoder:
        return AttentionDecoder(self._moonshine_dir)

    @cached_property
    def voiceprinter(self) -> Voiceprinter:
        return Voiceprinter(self._voiceprint_model)
