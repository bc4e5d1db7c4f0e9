"""Turns the voiceprint network on standard input into one of whole numbers, in the file named.

As it comes, in ONNX Runtime's own format, the runtime cannot optimise it. This one is six times
as fast, and its vectors have a cosine of 0.99 with the original's.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import onnx
import onnx.parser
import soundfile

from micpick_dsp import simulate
from micpick_dsp.filters import convolve
from micpick_dsp.pcm import Resampler
from micpick_dsp.types import Features, to_samples
from micpick_models import assets
from micpick_models.networks.runtime import rewrite
from micpick_models.networks.voiceprint import PARTS, filterbank, inputs

from onnxruntime import quantization  # isort: skip  # only once `runtime` has set it up

_RECORDINGS = ("two_cities.wav", "endgame_nagg_nell.wav", "beckett.wav")
_FRAMES, _WEIGHTS = "/resnet/pool/Reshape_output_0", "/resnet/pool/stats_pool/Gather_1_output_0"
_POOLING = """
pooling (frames, weights) => (statistics) {
    zero = Constant <value_ints = [0]> ()
    last = Constant <value_ints = [-1]> ()
    one = Constant <value_float = 1.0> ()
    single = Squeeze (frames, zero)
    x = Transpose (single)
    total = ReduceSum (weights, last)
    shares = Div (weights, total)
    mean = MatMul (shares, x)
    squares = Mul (x, x)
    mean_square = MatMul (shares, squares)
    square_mean = Mul (mean, mean)
    spread = Sub (mean_square, square_mean)
    positive = Relu (spread)
    fewer = Sub (total, one)
    degrees = Max (fewer, one)
    unbiased = Div (total, degrees)
    variance = Mul (positive, unbiased)
    deviation = Sqrt (variance)
    statistics = Concat <axis = 1> (mean, deviation)
}
"""


def _examples() -> Iterator[dict[str, Features]]:
    """Speech, dry and in a noisy room, from which each layer's range is found."""
    rng = np.random.default_rng(0)
    for name in _RECORDINGS:
        audio, rate = soundfile.read(assets.sample_speech(name), dtype="float32", always_2d=True)
        speech = Resampler(rate, 1)(audio.T[:1], last=True)[0]
        yield inputs(filterbank(speech[to_samples(1) : to_samples(4)]))
        room = simulate.room_response(rng, 2, 0.5, 100)
        far = simulate.unit_power(convolve(speech[to_samples(4) : to_samples(7)], room))
        yield inputs(filterbank((far + simulate.fan(rng, len(far)) * 0.05).astype(np.float32)))


class _Reader(quantization.CalibrationDataReader):  # type: ignore[misc]
    def __init__(self) -> None:
        self._examples = _examples()

    def get_next(self) -> dict[str, Features] | None:
        return next(self._examples, None)


def _pool_by_products(path: Path) -> None:
    """The same means and deviations, without a copy of all frames for each row of weights."""
    model = onnx.load(path)
    *nodes, last = model.graph.node
    kept, replaced = [], {_WEIGHTS}
    for node in nodes:
        if replaced.isdisjoint(node.input):
            kept.append(node)
        else:
            replaced.update(node.output)
    names = {"frames": _FRAMES, "weights": _WEIGHTS, "statistics": last.input[0]}
    pooling = onnx.parser.parse_graph(_POOLING).node
    for wires in (each for node in pooling for each in (node.input, node.output)):
        wires[:] = [names.get(wire, f"pooling/{wire}") for wire in wires]
    graph = model.graph
    model.graph.CopyFrom(
        onnx.helper.make_graph(
            [*kept, *pooling, last], graph.name, graph.input, graph.output, graph.initializer
        )
    )
    for value in (model.graph.input[1], model.graph.output[0]):
        value.type.tensor_type.shape.dim[0].dim_param = PARTS
    onnx.save(model, path)


def main(target: Path) -> None:
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        plain, folded, whole = (Path(folder) / f"{name}.onnx" for name in "abc")
        rewrite(sys.stdin.buffer.read(), plain, fold_constants=False)
        rewrite(plain.read_bytes(), folded, fold_constants=True)
        _pool_by_products(folded)
        quantization.quantize_static(
            folded,
            whole,
            _Reader(),
            op_types_to_quantize=["Conv", "Add", "Relu"],
            per_channel=True,
            # With eight bits, sums overflow on processors that have no VNNI.
            reduce_range=True,
            activation_type=quantization.QuantType.QUInt8,
        )
        whole.rename(target)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
