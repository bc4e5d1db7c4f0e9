"""The steps of training, from a manifest to a model folder."""

import shutil
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import chain, cycle, islice
from pathlib import Path

import numpy as np
import torch
from filelock import FileLock
from torch import nn

from micpick_models import assets
from micpick_models.built_in import BuiltIn
from micpick_models.corpus import Recording, read_folder
from micpick_models.errors import CorpusError
from micpick_models.networks import room_filter
from micpick_models.networks.acoustic import Network
from micpick_models.search.vocabulary import Vocabulary
from micpick_models.training import ranker
from micpick_models.training.confidence import fit_confidence
from micpick_models.training.data.augment import Augmenter
from micpick_models.training.data.batches import Batcher
from micpick_models.training.data.crosstalk import Crosstalk
from micpick_models.training.data.features import Example, Hear, Split, encode_corpus, load_examples
from micpick_models.training.data.fragments import Cutter
from micpick_models.training.data.rooms import random_room
from micpick_models.training.export import export, restore
from micpick_models.training.fit import Loss, fit
from micpick_models.training.losses import PhoneErrors, on_examples
from micpick_models.training.mixtures import train_clean_speech
from micpick_models.training.network import AcousticNetwork, Adapter
from micpick_models.training.room_filter import BINS, FilterLoss, FilterNetwork
from micpick_models.training.scoring import word_errors
from micpick_models.training.snr_map import measure_snr_map

_ROOMS, _MICROPHONES = 80, 5  # with fewer responses the network learns the rooms; more take time
_HARSHNESS = 1.0, 0.4, 1.0  # of the copies after the clean one, in turn
# The SNRs that each network of `multi-model` is trained on. Narrower ranges fit better, but need
# more networks and a surer estimate of the SNR.
_CONDITIONS_DB = {"noisy": (-2, 8), "moderate": (8, 20), "quiet": (20, 45)}
_MAPPED_RECORDINGS = 30  # held out for the SNR map. Each is decoded at every SNR by every network
# More recordings take longer to encode. The filter is small and starts from nothing, so it gets
# more steps than the network, which is only fine-tuned.
_ADAPTED_RECORDINGS, _FILTER_STEPS_A_STEP = 1_000, 8
# Far below the rate of training from nothing, so that the network keeps what it has learned.
_FINE_TUNING_RATE, _SEQUENCE_RATE = 2e-4, 1e-4
_JUDGE_EVERY = 2  # each held-out example that is used is decoded twice, which is slow
_CONFIDENCE_COPIES = 3  # a clean one has too few wrong words to learn from


class Recipe:
    def __init__(
        self,
        manifest: Path,
        recordings: list[Recording],
        responses: Path | None,
        noise: Path | None,
        hold_out: Sequence[str],
        work: Path,
        output: Path,
        say: Callable[[str], None],
    ) -> None:
        self._recordings, self._work, self._output, self._say = recordings, work, output, say
        self._measured, self._noises = (
            read_folder(responses, hold_out),
            read_folder(noise, hold_out),
        )
        self._split, batcher = Split.of(self._recordings), Batcher()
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

    def acoustic(self, copies: int, steps: int, sequence_steps: int = 0) -> None:
        self._encode_in_rooms("acoustic", self._recordings, copies)
        examples = self._examples("acoustic", self._split.learning)
        network = AcousticNetwork()
        self._fit("acoustic", network, on_examples(network, examples), steps, 3e-3)
        export(network, self._output / "acoustic.onnx")
        if sequence_steps:
            self._sequence(network, examples, steps, sequence_steps)
        clean = self._examples("acoustic", "00-*")[::20]
        frames = np.concatenate(
            [example.encoded for example in clean if example.text], dtype=np.float32
        )
        np.save(self._output / "encoder_statistics.npy", [frames.mean(axis=0), frames.std(axis=0)])
        train_clean_speech(self._recordings, self._output)

    def _sequence(
        self, network: nn.Module, examples: list[Example], after: int, steps: int
    ) -> None:
        """Go on by minimum phone error, and keep that network if it makes fewer word errors."""
        name, before = f"sequence-{after}", BuiltIn(self._output)
        loss = on_examples(network, examples, PhoneErrors(before.words(Vocabulary())))
        self._fit(name, network, loss, steps, _SEQUENCE_RATE)
        export(network, trained := self._folder(name) / "acoustic.onnx")
        judges = self._examples("acoustic", self._split.judging)[::_JUDGE_EVERY]
        old = word_errors(judges, before)
        before.networks.acoustic = Network(trained)
        new = word_errors(judges, before)
        self._say(
            f"{name}: {new} word errors against {old}, so {'kept' if new < old else 'dropped'}"
        )
        if new < old:
            shutil.copyfile(trained, self._output / "acoustic.onnx")

    def confidence(self, utterances: int) -> None:
        self._encode_in_rooms("confidence", self._split.spared[:utterances], _CONFIDENCE_COPIES)
        fit_confidence(self._examples("confidence"), BuiltIn(self._output), self._output)

    def adapt(self, steps: int) -> None:
        """On the recordings as they are, and as the room's responses and noise change them."""
        hear: list[Hear] = [lambda rng, audio: audio]
        if self._measured or self._noises:
            self._room_filter(_FILTER_STEPS_A_STEP * steps)
            hear += [self._roomless.in_room]
        network = restore(assets.weights_file("acoustic.onnx"))
        # A few minutes of speech would be learnt by heart in more than a few passes.
        recordings = self._sample(_ADAPTED_RECORDINGS)
        steps = min(steps, max(2, len(recordings) * len(hear) // 8))
        self._encode("adapt", recordings, hear, self._roomless)
        loss = on_examples(network, self._examples("adapt"))
        self._fit("adapt", network, loss, steps, _FINE_TUNING_RATE)
        export(network, self._output / "acoustic.onnx")

    def _room_filter(self, steps: int) -> None:
        """What a room does to speech is mostly lost in the frozen encoder, so this comes first."""
        network = FilterNetwork()
        loss = FilterLoss(network, self._sample(_ADAPTED_RECORDINGS), self._roomless)
        self._fit("filter", network, loss, steps, 3e-3)
        export(network, self._output / room_filter.FILE, BINS)

    def ranker(self, utterances: int) -> None:
        examples = self._folder("ranker") / "examples.jsonl"
        for done in ranker.collect(
            self._split.spared, self._roomless, BuiltIn(self._output), examples, utterances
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
            self._encode(name, sample[held:], hear, self._roomless)
            network = nn.Sequential(adapter := Adapter(), shared)
            self._fit(name, network, on_examples(network, self._examples(name)), steps, 1e-3)
            export(adapter, self._output / f"{name}.onnx")
        measure_snr_map(
            sample[:held], self._roomless, _CONDITIONS_DB, BuiltIn(self._output), self._output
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

    def _encode(
        self,
        name: str,
        recordings: list[Recording],
        hear: Sequence[Hear],
        augmenter: Augmenter,
        cutter: Cutter | None = None,
    ) -> None:
        for shard in encode_corpus(recordings, hear, augmenter, cutter, self._folder(name)):
            self._say(f"{name}: encoded shard {shard.stem}")

    def _encode_in_rooms(self, name: str, recordings: list[Recording], copies: int) -> None:
        """Once nearly clean, and then as a conversation's turns are heard."""
        rng = np.random.default_rng(0)
        rooms = [random_room(rng, _MICROPHONES) for _ in range(_ROOMS)]
        augmenter = Augmenter([*chain(*rooms)], self._measured, self._noises)
        talk = Crosstalk(augmenter, rooms, self._recordings)
        hear: list[Hear] = [partial(augmenter.speech, harshness=0.1)]
        hear += [partial(talk.speech, harshness=h) for h in islice(cycle(_HARSHNESS), copies - 1)]
        self._encode(name, recordings, hear, augmenter, Cutter())

    def _examples(self, name: str, shards: str = "*") -> list[Example]:
        return load_examples(self._work / name, shards)

    def _fit(self, name: str, network: nn.Module, loss_of: Loss, steps: int, rate: float) -> None:
        checkpoint = self._folder(name) / "checkpoint.pt"
        with FileLock(checkpoint.with_suffix(".lock")):  # for those that shared the encoding
            for step, loss in fit(network, loss_of, checkpoint, steps, rate):
                self._say(f"{name}: step {step} of {steps}, loss {loss:.3f}")
