"""The public interface, which later releases may add to and never change.

After adding to it, rewrite the record with ``python -m tests.test_interface``.
"""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate

import qiskit_rank1
from qiskit_rank1 import arithmetic, plotting
from qiskit_rank1.theory import bounds
from tests.instances import INSTANCES

RECORD = Path(__file__).with_name("interface.txt")
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (qiskit_rank1, arithmetic, plotting, bounds)
    for name in module.__all__
}
QISKITS = {*vars(QuantumCircuit(1)), *vars(Gate("gate", 1, []))}


def call(name, function):
    signature = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return f"{name}{signature.replace(parameters=plain, return_annotation=signature.empty)}"


def members(subject):
    if not inspect.isclass(subject):
        return {}
    ours = [kind for kind in subject.__mro__ if kind.__module__.startswith("qiskit_rank1")]
    # Qiskit counts the instances of each class of circuit in an attribute.
    names = {member for kind in ours for member in vars(kind) if member[0] != "_"} - {"instances"}
    return {member: getattr(subject, member) for member in sorted(names)}


def attributes(subject):
    if dataclasses.is_dataclass(subject):
        return [field.name for field in dataclasses.fields(subject)]
    build = INSTANCES.get(subject.__name__)
    return sorted(name for name in set(vars(build())) - QISKITS if name[0] != "_") if build else []


def is_error(subject):
    return inspect.isclass(subject) and issubclass(subject, Exception)


def describe(name, subject):
    lines = [name if is_error(subject) else call(name, subject)]
    for member, value in members(subject).items():
        lines.append(call(f"{name}.{member}", value) if callable(value) else f"{name}.{member}")
    own = [each for each in attributes(subject) if each not in members(subject)]
    return lines + [f"{name}().{attribute}" for attribute in own]


def interface():
    return [line for name, subject in PUBLIC.items() for line in describe(name, subject)]


def test_the_interface_is_the_recorded_one():
    assert interface() == RECORD.read_text().splitlines()


@pytest.mark.parametrize("name", PUBLIC)
def test_help_is_enough(name):
    subject = PUBLIC[name]
    assert ">>>" in subject.__doc__
    # A result is described by its attributes, as no user builds one.
    is_result = dataclasses.is_dataclass(subject) or name.endswith("SimulationResult")
    is_called = not (is_error(subject) or is_result)
    for function in [subject] * is_called + [*filter(callable, members(subject).values())]:
        signature, text = inspect.signature(function), function.__doc__
        for argument in set(signature.parameters) - {"self", "_", "__"}:
            assert re.search(rf"^ +(\w+, )*{argument}(, \w+)*:", text, re.M), (function, argument)
        assert not re.search(r"[:>] '?Any'?[,)= ]", f"{signature} "), function
        if not inspect.isclass(function) and signature.return_annotation not in (None, "None"):
            assert "Return" in text, function
    for attribute in attributes(subject):
        assert re.search(rf"\b{attribute}\b", subject.__doc__), attribute


if __name__ == "__main__":
    RECORD.write_text("\n".join(interface()) + "\n")
