"""The steps of training, from a manifest to a model folder."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import torch
from torch import nn

from micpick_models import assets
from micpick_models.errors import CorpusError
from micpick_models.recognizer import Recognizer
from micpick_models.training import ranker
from micpick_models.training.data.augment import Augmenter
from micpick_models.training.data.batches import Batcher
from micpick_models.training.data.corpus import Recording, read_folder, read_manifest
from micpick_models.training.data.features import Hear, encode_corpus, load_examples
from micpick_models.training.data.rooms import random_room
from micpick_models.training.export import export, restore
from micpick_models.training.fit import fit
from micpick_models.training.mixtures import train_clean_speech
from micpick_models.training.network import AcousticNetwork, Adapter
from micpick_models.training.snr_map import measure_snr_map

_ROOMS, _MICROPHONES = 80, 5
_CONDITIONS_DB = {"noisy": (-2, 8), "moderate": (8, 20), "quiet": (20, 45)}
_MAPPED_RECORDINGS = 30
_ADAPTED_RECORDINGS = 1_500
_FINE_TUNING_RATE = 2e-4


class Recipe:
    def __init__(
        self,
        manifest: Path,
        responses: Path | None,
        noise: Path | None,
        hold_out: Sequence[str],
        work: Path,
        output: Path,
        say: Callable[[str], None],
    ) -> None:
        self._recordings, self._work, self._output, self._say = (
            read_manifest(manifest),
            work,
            output,
            say,
        )
        self._measured, self._noises = (
            read_folder(responses, hold_out),
            read_folder(noise, hold_out),
        )
        batcher = Batcher()
        for recording in self._recordings:
            batcher.target(recording.text)  # a bad transcript should fail now, not in an hour
        counts = [len(inputs) for inputs in (self._recordings, self._measured, self._noises)]
        self._inputs = f"{manifest.resolve()} {counts}"
        for folder in (work, output):
            folder.mkdir(parents=True, exist_ok=True)
        torch.manual_seed(0)

    @cached_property
    def _roomless(self) -> Augmenter:
        return Augmenter([], self._measured, self._noises)

    def acoustic(self, copies: int, steps: int) -> None:
        rng = np.random.default_rng(0)
        rooms = [response for _ in range(_ROOMS) for response in random_room(rng, _MICROPHONES)]
        augmenter = Augmenter(rooms, self._measured, self._noises)
        hear = [partial(augmenter.speech, harshness=1.0 if copy else 0.1) for copy in range(copies)]
        self._train(
            "acoustic", network := AcousticNetwork(), self._recordings, hear, augmenter, steps, 3e-3
        )
        export(network, self._output / "acoustic.onnx")
        clean = load_examples(self._work / "acoustic", "00-*")[::20]
        frames = np.concatenate(
            [example.encoded for example in clean if example.text], dtype=np.float32
        )
        np.save(self._output / "encoder_statistics.npy", [frames.mean(axis=0), frames.std(axis=0)])
        train_clean_speech(self._recordings, self._output)

    def adapt(self, steps: int) -> None:
        """On the recordings as they are, and as the room's responses and noise change them."""
        hear: list[Hear] = [lambda rng, audio: audio]
        if self._measured or self._noises:
            hear += [self._roomless.in_room] * 2
        network = restore(assets.weights_file("acoustic.onnx"))
        # A few minutes of speech would be learnt by heart in more than a few passes.
        recordings = self._sample(_ADAPTED_RECORDINGS)
        steps = min(steps, max(2, len(recordings) * len(hear) // 8))
        self._train("adapt", network, recordings, hear, self._roomless, steps, _FINE_TUNING_RATE)
        export(network, self._output / "acoustic.onnx")

    def ranker(self, utterances: int) -> None:
        examples = self._folder("ranker") / "examples.jsonl"
        for done in ranker.collect(
            self._recordings, self._roomless, Recognizer(self._output), examples, utterances
        ):
            if done % 50 == 0:
                self._say(f"ranker: {done} of {utterances} utterances")
        ranker.fit_ranker(examples, self._output)

    def conditions(self, utterances: int, steps: int) -> None:
        shared = restore(assets.weights_file("acoustic.onnx", self._output)).requires_grad_(False)
        sample = self._sample(utterances + _MAPPED_RECORDINGS)
        held = min(_MAPPED_RECORDINGS, len(sample) // 2)
        for name, (low_db, high_db) in _CONDITIONS_DB.items():
            hear = [partial(self._roomless.noisy, low_db=low_db, high_db=high_db)]
            self._train(
                name,
                nn.Sequential(adapter := Adapter(), shared),
                sample[held:],
                hear,
                self._roomless,
                steps,
                1e-3,
            )
            export(adapter, self._output / f"{name}.onnx")
        measure_snr_map(
            sample[:held], self._roomless, _CONDITIONS_DB, Recognizer(self._output), self._output
        )

    def _sample(self, count: int) -> list[Recording]:
        return [
            self._recordings[n]
            for n in np.random.default_rng(0).permutation(len(self._recordings))[:count]
        ]

    def _folder(self, name: str) -> Path:
        """A step's work folder, which must not hold work from other inputs."""
        folder = self._work / name
        folder.mkdir(exist_ok=True)
        if (stamp := folder / "inputs.txt").exists() and stamp.read_text() != self._inputs:
            raise CorpusError(
                f"{folder} holds work on other data; delete it, or give another --work"
            )
        stamp.write_text(self._inputs)
        return folder

    def _train(
        self,
        name: str,
        network: nn.Module,
        recordings: list[Recording],
        hear: Sequence[Hear],
        augmenter: Augmenter,
        steps: int,
        rate: float,
    ) -> None:
        folder = self._folder(name)
        for shard in encode_corpus(recordings, hear, augmenter, folder):
            self._say(f"{name}: encoded shard {shard.stem}")
        for step, loss in fit(network, folder, folder / "checkpoint.pt", steps, rate):
            self._say(f"{name}: step {step} of {steps}, loss {loss:.3f}")
