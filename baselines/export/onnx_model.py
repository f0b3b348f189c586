"""Write a traced law as an ONNX model in float64. Each input's first axis counts the cars."""

from typing import Any

import numpy as np

from baselines.translating.tracing import Wire, in_order
from mixed_traffic_env.support.checks import require

OPSET = 17


def onnx_package() -> Any:
    """Import `onnx`, or say how to install it."""
    require("--to onnx", "onnx")
    import onnx

    return onnx


def onnx_model(inputs: dict[str, Any], outputs: dict[str, Any], description: str) -> bytes:
    """Return the checked model. Each input and output is a wire, or an array of wires."""
    onnx = onnx_package()
    nodes: dict[Any, Any] = {}
    constants: dict[str, Any] = {}
    names: dict[Wire, str] = {}

    def node(operation: str, *operands: str, name: str = "", **attributes: Any) -> str:
        if (key := (operation, operands, name)) not in nodes:  # what repeats is computed once
            name = name or f"{operation.lower()}_{len(nodes)}"
            nodes[key] = onnx.helper.make_node(operation, operands, [name], **attributes)
        return str(nodes[key].output[0])

    def constant(value: Any, dtype: Any = np.float64) -> str:
        array = np.array(value, dtype)
        name = f"{array.dtype} {array.tolist()}"
        constants[name] = onnx.numpy_helper.from_array(array, name)
        return name

    def operand(value: Any) -> str:
        return names[value] if isinstance(value, Wire) else constant(value)

    def tensor(name: str, value: Any) -> Any:
        shape = ["cars", *np.shape(value)]
        return onnx.helper.make_tensor_value_info(name, onnx.TensorProto.DOUBLE, shape)

    for name, value in inputs.items():
        if isinstance(value, Wire):
            names[value] = name
            continue
        for index, wire in enumerate(value):
            names[wire] = node("Gather", name, constant(index, np.int64), axis=1)
    for wire in in_order([x for value in outputs.values() for x in np.ravel(value)]):
        if wire not in names:
            names[wire] = node(wire.operation, *map(operand, wire.inputs))
    cars = node("Shape", next(iter(inputs)), end=1)  # a constant output needs one copy for each
    for name, value in outputs.items():
        if np.ndim(value) == 0:
            node("Expand", operand(value), cars, name=name)
            continue
        columns = [node("Expand", operand(entry), cars) for entry in value]
        columns = [node("Unsqueeze", column, constant([1], np.int64)) for column in columns]
        node("Concat", *columns, name=name, axis=1)

    ends = ([tensor(*item) for item in end.items()] for end in (inputs, outputs))
    graph = onnx.helper.make_graph([*nodes.values()], "controller", *ends, [*constants.values()])
    description = description.encode(errors="backslashreplace").decode()  # ONNX holds only UTF-8
    opsets = [onnx.helper.make_opsetid("", OPSET)]
    model = onnx.helper.make_model_gen_version(
        graph, opset_imports=opsets, producer_name="mixed-traffic", doc_string=description
    )
    onnx.checker.check_model(model, full_check=True)
    return bytes(model.SerializeToString())
