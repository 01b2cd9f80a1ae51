"""A learned policy as an ONNX graph. Importing this needs the `onnx` extra."""

import json
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from bandit_gym._flight.observations import LAYOUT_VERSION
from bandit_gym._physics.valve_masks import to_valves

from .network import CLIPPED_DUTIES, DUTIES, GUIDED_OUTPUTS, LOG_ODDS, OPENINGS, SET_VALUES, Policy

_VERSION = 1  # of the graph's inputs and outputs
_OPSET, _IR_VERSION = 13, 7  # old enough for the runtimes of small computers


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[TensorProto] = []

    def add(self, name: str, operator: str, *inputs: Any, **attributes: Any) -> str:
        """A node whose inputs are names, or else constants."""
        names = [each if isinstance(each, str) else f"{name}.{index}" for index, each in enumerate(inputs)]
        for label, each in zip(names, inputs, strict=True):
            if not isinstance(each, str):
                self.constants.append(numpy_helper.from_array(np.asarray(each), label))
        self.nodes.append(helper.make_node(operator, names, [name], name, **attributes))
        return name


def to_onnx(policy: Policy, width: int) -> onnx.ModelProto:
    """From a batch of observations of this width, as the environment gives them, to `valves` and what chose them."""
    graph, x = _Graph(), "observation"
    if width > policy.inputs:
        x = graph.add("own", "Slice", x, *np.array([[0], [policy.inputs], [1]], np.int64))
    for index, layer in enumerate(policy.layers):
        x = graph.add(f"tanh{index}", "Tanh", x) if index else x
        x = _turned(graph, x, policy.inputs) if policy.turns and index == len(policy.layers) - 1 else x
        x = graph.add(f"layer{index}", "Gemm", x, *(part.astype(np.float32) for part in layer), transB=1)
    inputs, outputs = _ENDINGS[policy.output](graph, x, policy.valves)
    body = helper.make_graph(
        graph.nodes,
        "policy",
        [_batch_of(name, size) for name, size in {"observation": width, **inputs}.items()],
        [_batch_of(name, size) for name, size in outputs.items()],
        graph.constants,
    )
    opsets = [helper.make_opsetid("", _OPSET)]
    model = helper.make_model(body, opset_imports=opsets, ir_version=_IR_VERSION, producer_name="bandit-gym")
    header = {"format": "onnx-policy", "version": _VERSION, "observation_layout": LAYOUT_VERSION}
    helper.set_model_props(
        model,
        {"bandit-gym": json.dumps(header | {"output": policy.output, "notes": policy.notes} | policy.interface())},
    )
    onnx.checker.check_model(model, full_check=True)
    return model


def signature(model: onnx.ModelProto) -> dict[str, dict[str, int]]:
    """The names and widths of the inputs and the outputs."""
    ends = {"inputs": model.graph.input, "outputs": model.graph.output}
    return {key: {each.name: each.type.tensor_type.shape.dim[1].dim_value for each in end} for key, end in ends.items()}


def _turned(graph: _Graph, x: str, inputs: int) -> str:
    axes = graph.add("axes", "Slice", "observation", *np.array([[inputs - 9], [inputs], [1]], np.int64))
    frames = graph.add("frames", "Reshape", axes, np.array([0, 3, 3], np.int64))
    vectors = graph.add("vectors", "Reshape", x, np.array([0, -1, 3], np.int64))
    return graph.add("turned", "Flatten", graph.add("in_body_frame", "MatMul", vectors, frames))


def _batch_of(name: str, size: int) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", size])


_Ends = tuple[dict[str, int], dict[str, int]]  # the further inputs, and the outputs, and their widths


def _from_log_odds(graph: _Graph, x: str, valves: int) -> _Ends:
    graph.add("probabilities", "Sigmoid", x)
    return {}, _from_openings(graph, x, valves)[1] | {"probabilities": valves}


def _from_openings(graph: _Graph, x: str, valves: int) -> _Ends:
    graph.add("valves", "Cast", graph.add("likely", "Greater", x, np.float32(0)), to=TensorProto.FLOAT)
    return {}, {"valves": valves}


def _from_set_values(graph: _Graph, x: str, valves: int) -> _Ends:
    best = graph.add("best", "ArgMax", graph.add("values", "Identity", x), axis=1, keepdims=0)
    graph.add("valves", "Gather", to_valves(np.arange(2**valves), valves).astype(np.float32), best)
    return {}, {"valves": valves, "values": 2**valves}


def _from_duties(graph: _Graph, x: str, valves: int) -> _Ends:
    graph.add("duties", "Sigmoid", graph.add("log_odds", "Add", x, x))  # (1 + tanh x) / 2
    return _pulsed(graph, valves)


def _from_clipped_duties(graph: _Graph, x: str, valves: int) -> _Ends:
    graph.add("duties", "HardSigmoid", x, alpha=0.5, beta=0.5)
    return _pulsed(graph, valves)


def _pulsed(graph: _Graph, valves: int) -> _Ends:
    due = graph.add("due", "Add", "owed", "duties")
    graph.add("valves", "Cast", graph.add("fired", "GreaterOrEqual", due, np.float32(0.5)), to=TensorProto.FLOAT)
    graph.add("next_owed", "Sub", due, "valves")
    return {"owed": valves}, {"valves": valves, "duties": valves, "next_owed": valves}


def _from_change(graph: _Graph, x: str, width: int) -> _Ends:
    graph.add("action", "Clip", x, np.float32(-1), np.float32(1))
    return {}, {"action": width}


_ENDINGS = {
    **dict.fromkeys(GUIDED_OUTPUTS.values(), _from_change),
    LOG_ODDS: _from_log_odds,
    OPENINGS: _from_openings,
    SET_VALUES: _from_set_values,
    DUTIES: _from_duties,
    CLIPPED_DUTIES: _from_clipped_duties,
}
