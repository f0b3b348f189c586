"""Write a program's files, with its policy file beside them."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from baselines.export.c_source import Translation, Writable
from baselines.export.c_text import comment
from baselines.export.onnx_model import onnx_model
from baselines.export.programs import Program
from baselines.groundwork.tracing import Wire, in_order, trace
from mixed_traffic_env import InputError, __version__
from mixed_traffic_env.support.files import PathLike, write_whole
from mixed_traffic_env.support.folders import replacing
from mixed_traffic_env.support.laws import COVERED

FILES = {"c": ("controller.h", "controller.c"), "onnx": ("controller.onnx",)}
POLICY_FILE = "policy.json"


def write(program: Program, to: str, out: PathLike) -> list[Path]:
    """Write all files of the format `to`, or none, and return their paths."""
    inputs, outputs = _traced(program)
    with replacing(out, lambda folder: []) as draft:
        program.policy.save(draft / POLICY_FILE)
        saved = (draft / POLICY_FILE).read_bytes()
        _check_folder(draft.parent, to, saved)
        facts = program._asdict() | {
            "to": to,
            "claim": _claim(program.policy),
            "version": __version__,
            "digest": hashlib.sha256(saved).hexdigest(),
            "connected": "messages" in inputs,
        }
        about = _rendered("about.txt", facts)
        if to == "onnx":
            write_whole(draft / "controller.onnx", onnx_model(inputs, outputs, about))
        else:
            facts |= _translated(program) | {"about": comment(about), "covered": COVERED}
            for name in FILES["c"]:
                write_whole(draft / name, _rendered(name, facts))
    return [Path(out, name) for name in (*FILES[to], POLICY_FILE)]


def _claim(policy: Any) -> str:
    """Return the claim without its premises on the env's interface, which an export lacks."""
    if not policy.certified:
        return "Nothing is proved: the policy has no certificate."
    premises = policy.claim.premises.items()
    kept = {label: words for label, words in premises if label not in ("Observation", "Action")}
    claim = replace(policy.claim, premises=kept)
    return f"{claim}\nThe proof is about exact arithmetic; this file computes in float64."


def _check_folder(folder: Path, to: str, saved: bytes) -> None:
    """Refuse to replace a policy file that is not this format's earlier export alone."""
    earlier = folder / POLICY_FILE
    present = {name for names in FILES.values() for name in names if (folder / name).exists()}
    if earlier.is_file() and earlier.read_bytes() != saved and present != set(FILES[to]):
        raise InputError(f"{earlier} belongs to another controller; give --out another folder")


def _traced(program: Program) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the wires of the inputs and outputs by name. This checks the law for C too."""

    def wires(*shape: int) -> Any:
        return np.array([Wire("Input") for _ in range(*shape)]) if shape else Wire("Input")

    step, constants, size = program.law
    memory, inputs = wires(size), {name: wires(*shape) for name, shape in program.inputs.items()}
    after = memory.copy()
    command = trace(step, [constants, after, *inputs.values()])
    if program.kind == "feedback":
        return inputs, {"u": after}
    if set(inputs.get("messages", ())).isdisjoint(in_order([command, *after])):
        inputs.pop("messages", None)
    outputs = {"acceleration": command, "covered": after[COVERED], "next_memory": after}
    return inputs | {"memory": memory}, outputs


def _translated(program: Program) -> dict[str, str]:
    step, constants, size = program.law
    file = Translation()
    name = file.constant("CONSTANTS", constants)
    samples = [np.zeros(shape) for shape in program.inputs.values()]
    function, _ = file.function(step, [constants, np.zeros(size).view(Writable), *samples])
    return {"code": file.text(), "step": function, "constants": name}


def _rendered(name: str, facts: dict[str, Any]) -> str:
    environment = Environment(
        loader=PackageLoader("baselines.export"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(f"{name}.jinja").render(facts)
