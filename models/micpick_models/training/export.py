"""Between the torch network and its ONNX file, whose matrices are stored in 8 bits."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import numpy_helper

import micpick_models.networks.runtime  # noqa: F401 - turns telemetry off before the import below
from micpick_models.networks.encoder import WIDTH
from micpick_models.training.network import AcousticNetwork

from onnxruntime.quantization import QuantType, quantize_dynamic  # isort: skip


def export(network: torch.nn.Module, path: Path, width: int = WIDTH) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the tracing exporter is deprecated, but needs no extras
        full, small = Path(folder, "full.onnx"), Path(folder, "small.onnx")
        torch.onnx.export(
            network.eval(),
            (torch.zeros(1, 16, width),),
            full,
            input_names=["encoded"],
            output_names=["output"],
            dynamic_axes={"encoded": {1: "frames"}, "output": {1: "frames"}},
            do_constant_folding=False,  # keeps the parameters' names, which `restore` needs
            dynamo=False,
        )
        onnx.save(_fold_transposes(onnx.load(full)), full)
        # Seven bits of range: eight overflow on x86 processors without VNNI.
        quantize_dynamic(
            full,
            small,
            op_types_to_quantize=["MatMul"],
            per_channel=True,
            reduce_range=True,
            weight_type=QuantType.QInt8,
        )
        small.replace(path)


def restore(path: Path) -> AcousticNetwork:
    """The network of an exported file, to train further."""
    stored = {t.name: numpy_helper.to_array(t) for t in onnx.load(path).graph.initializer}
    network = AcousticNetwork()
    weights = {
        name: stored[name]
        if name in stored
        else (stored[f"{name}_quantized"] * stored[f"{name}_scale"]).T
        for name in network.state_dict()
    }
    network.load_state_dict({name: torch.tensor(np.array(w)) for name, w in weights.items()})
    return network


def _fold_transposes(model: onnx.ModelProto) -> onnx.ModelProto:
    """Store each matrix the way MatMul reads it; only such matrices are quantised."""
    tensors = {tensor.name: tensor for tensor in model.graph.initializer}
    renamed = {}
    for node in list(model.graph.node):
        if node.op_type == "Transpose" and node.input[0] in tensors:
            tensor = tensors[node.input[0]]
            tensor.CopyFrom(numpy_helper.from_array(numpy_helper.to_array(tensor).T, tensor.name))
            renamed[node.output[0]] = tensor.name
            model.graph.node.remove(node)
    for node in model.graph.node:
        node.input[:] = [renamed.get(name, name) for name in node.input]
    return model
