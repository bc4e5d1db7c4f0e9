"""Takes the weights of Moonshine's decoder on standard input, and writes quicker graphs of them.

The original spends half of each step on shapes and masks, and wants a copy of the past for each
text. Here all texts share one past, of which a mask shows each its own part.
"""

import sys
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import helper, numpy_helper

from micpick_models.networks import attention
from micpick_models.networks.attention import HEAD_WIDTH, HEADS, LAYERS, ROTATED, TOKENS
from micpick_models.networks.runtime import rewrite

_DECODER = "model.decoder"
_EMBEDDING = f"{_DECODER}.embed_tokens.weight_merged_0"
_MICROSOFT = "com.microsoft"


class _Original:
    def __init__(self, graph: onnx.GraphProto) -> None:
        (choice,) = (node for node in graph.node if node.op_type == "If")
        first = helper.get_node_attr_value(choice, "else_branch")
        self._nodes = {node.name: node for node in first.node}
        self.values = {
            value.name: numpy_helper.to_array(value)
            for value in (*graph.initializer, *first.initializer)
        }

    def product(self, path: str) -> list[NDArray[Any]]:
        """The matrix, its scale and zero point, and any bias."""
        names = self._nodes[f"{path}/MatMul_quant"].input
        return [self.values[name] for name in names if name in self.values]


class _Graph:
    """Methods add nodes, and give the name of their result. Rows are (voters, texts, width)."""

    def __init__(self, original: _Original) -> None:
        self._original, self._names = original, map(str, count())
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []

    def op(self, kind: str, *inputs: str | NDArray[Any] | list[int], **attributes: Any) -> str:
        wires = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        self._nodes.append(helper.make_node(kind, wires, [name := next(self._names)], **attributes))
        return name

    def _constant(self, value: NDArray[Any] | list[int]) -> str:
        array = np.array(value, np.int64) if isinstance(value, list) else value
        self._constants.append(numpy_helper.from_array(array, name := next(self._names)))
        return name

    def linear(self, rows: str, path: str, columns: slice = slice(None)) -> str:
        matrix, scale, zero, *bias = self._original.product(path)
        weights = matrix[:, columns], scale, zero, *(each[columns] for each in bias)
        return self.op("DynamicQuantizeMatMul", rows, *weights, domain=_MICROSOFT)

    def norm(self, rows: str, name: str) -> str:
        weights = self._original.values[f"{_DECODER}.{name}.weight_merged_0"]
        return self.op("LayerNormalization", rows, weights, epsilon=1e-5)

    def heads(self, rows: str, path: str) -> str:
        """(voters, HEADS, texts, HEAD_WIDTH)"""
        parted = self.op("Reshape", self.linear(rows, path), [0, 0, HEADS, HEAD_WIDTH])
        return self.op("Transpose", parted, perm=[0, 2, 1, 3])

    def turned(self, heads: str) -> str:
        """By the angles of the present position, in pairs of neighbours."""
        places = np.arange(HEAD_WIDTH)
        swap = np.eye(HEAD_WIDTH, dtype=np.float32)[places ^ (places < ROTATED)]
        others = self.op("Mul", self.op("MatMul", heads, swap), "sines")
        return self.op("Add", self.op("Mul", heads, "cosines"), others)

    def attend(self, queries: str, keys: str, values: str, path: str, mask: str = "") -> str:
        scores = self.op(
            "FusedMatMul", queries, keys, transB=1, alpha=HEAD_WIDTH**-0.5, domain=_MICROSOFT
        )
        weights = self.op("Softmax", self.op("Add", scores, mask) if mask else scores)
        mixed = self.op("Transpose", self.op("MatMul", weights, values), perm=[0, 2, 1, 3])
        return self.linear(self.op("Reshape", mixed, [0, 0, -1]), f"{path}/o_proj")

    def save(self, path: Path, inputs: list[str], outputs: list[str]) -> None:
        taken, given = (
            [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, None) for name in names]
            for names in (inputs, outputs)
        )
        graph = helper.make_graph(self._nodes, path.stem, taken, given, self._constants)
        sets = [helper.make_opsetid("", 18), helper.make_opsetid(_MICROSOFT, 1)]
        onnx.save(helper.make_model(graph, opset_imports=sets, ir_version=10), path)


def _listening(graph: _Graph, target: Path) -> None:
    heard = [
        graph.heads("encoded", f"/model/decoder/layers.{layer}/encoder_attn/{part}_proj")
        for layer in range(LAYERS)
        for part in "kv"
    ]
    graph.save(target, ["encoded"], heard)


def _step(graph: _Graph, target: Path) -> None:
    rows, present = "embedded", []
    for layer in range(LAYERS):
        path, name = f"/model/decoder/layers.{layer}", f"layers.{layer}"
        normed, own = graph.norm(rows, f"{name}.input_layernorm"), f"{path}/self_attn"
        queries, keys, values = (graph.heads(normed, f"{own}/{part}_proj") for part in "qkv")
        past, heard = (each[2 * layer :][:2] for each in (attention.PAST, attention.HEARD))
        keys = graph.op("Concat", past[0], graph.turned(keys), axis=2)
        values = graph.op("Concat", past[1], values, axis=2)
        present += [keys, values]
        rows = graph.op("Add", rows, graph.attend(graph.turned(queries), keys, values, own, "mask"))

        normed, cross = graph.norm(rows, f"{name}.post_attention_layernorm"), f"{path}/encoder_attn"
        queries = graph.heads(normed, f"{cross}/q_proj")
        rows = graph.op("Add", rows, graph.attend(queries, heard[0], heard[1], cross))

        normed, half = graph.norm(rows, f"{name}.final_layernorm"), 4 * HEADS * HEAD_WIDTH
        level = graph.linear(normed, f"{path}/mlp/fc1", slice(half))
        gate = graph.linear(normed, f"{path}/mlp/fc1", slice(half, None))
        hidden = graph.op("Mul", level, graph.op("Mul", gate, graph.op("Sigmoid", gate)))
        rows = graph.op("Add", rows, graph.linear(hidden, f"{path}/mlp/fc2"))
    # The last layer is linear, so the voters' mean may be taken before it.
    mean = graph.op("ReduceMean", graph.norm(rows, "norm"), [0], keepdims=0)
    logps = graph.op("LogSoftmax", graph.linear(mean, "/proj_out", slice(TOKENS)))
    inputs = ["embedded", "cosines", "sines", "mask", *attention.PAST, *attention.HEARD]
    graph.save(target, inputs, [logps, *present])


def main(folder: Path) -> None:
    rewrite(sys.stdin.buffer.read(), plain := folder / "plain.onnx", fold_constants=False)
    original = _Original(onnx.load(plain).graph)
    plain.unlink()
    _listening(_Graph(original), folder / attention.LISTENING)
    _step(_Graph(original), folder / attention.STEP)
    table, scale, zero = (
        original.values[f"{_EMBEDDING}_{part}"] for part in ("quantized", "scale", "zero_point")
    )
    np.save(folder / attention.EMBEDDING, ((table.astype("f4") - zero) * scale).astype("f2"))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
