"""ONNX Runtime, set up to stay private and to use one core."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

# Read at import. Without it the runtime keeps a telemetry database in the user's cache.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import onnxruntime

from micpick_models.errors import ModelError

_RUNS = onnxruntime.RunOptions()
_RUNS.log_severity_level = 4  # a failed run raises


class Session(onnxruntime.InferenceSession):  # type: ignore[misc]
    def __init__(self, model: str | bytes) -> None:
        super().__init__(model, session_options(), providers=["CPUExecutionProvider"])
        self.disable_fallback()
        self._model_bytes = None  # a second copy of the weights, kept only for that fallback

    def run(self, outputs: list[str] | None, inputs: Mapping[str, Any]) -> Any:
        return super().run(outputs, inputs, _RUNS)


def stop_runs(stopped: bool) -> None:
    """While stopped, every run of this process fails at its next node. For any thread to call."""
    _RUNS.terminate = stopped


def session_options() -> Any:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    # Every utterance has a new length, for which a pattern would be planned and kept.
    options.enable_mem_pattern = False
    options.enable_cpu_mem_arena = False
    options.log_severity_level = 3
    return options


def open_session(model: Path | bytes) -> Session:
    source, name = (model, "in memory") if isinstance(model, bytes) else (str(model), str(model))
    try:
        return Session(source)
    except Exception as error:  # the runtime's errors share no base class
        raise ModelError(f"cannot load the model {name}: {error}") from error


def rewrite(model: bytes, target: Path, fold_constants: bool) -> None:
    """Save a model, which may be in the runtime's own format, as plain ONNX."""
    options, levels = onnxruntime.SessionOptions(), onnxruntime.GraphOptimizationLevel
    options.graph_optimization_level = (
        levels.ORT_ENABLE_BASIC if fold_constants else levels.ORT_DISABLE_ALL
    )
    options.optimized_model_filepath = str(target)
    options.add_session_config_entry("session.save_model_format", "ONNX")
    onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
