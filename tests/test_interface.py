"""The public interface, which later releases may add to and never change.

After adding to it, rewrite the record with ``python -m tests.test_interface``.
"""

import inspect
from pathlib import Path

import qiskit_rank1
from qiskit_rank1 import arithmetic, plotting
from qiskit_rank1.theory import bounds

RECORD = Path(__file__).with_name("interface.txt")


def call(name, function):
    signature = inspect.signature(function)
    plain = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return f"{name}{signature.replace(parameters=plain, return_annotation=signature.empty)}"


def describe(name, subject):
    if not inspect.isclass(subject):
        return [call(name, subject)]
    ours = [kind for kind in subject.__mro__ if kind.__module__.startswith("qiskit_rank1")]
    # Qiskit counts the instances of each class of circuit in an attribute.
    members = sorted(
        {member for kind in ours for member in vars(kind) if member[0] != "_"} - {"instances"}
    )
    lines = [name if issubclass(subject, Warning) else call(name, subject)]
    for member in members:
        value = getattr(subject, member)
        lines.append(call(f"{name}.{member}", value) if callable(value) else f"{name}.{member}")
    return lines


def interface():
    return [
        line
        for module in (qiskit_rank1, arithmetic, plotting, bounds)
        for name in module.__all__
        for line in describe(f"{module.__name__}.{name}", getattr(module, name))
    ]


def test_the_interface_is_the_recorded_one():
    assert interface() == RECORD.read_text().splitlines()


if __name__ == "__main__":
    RECORD.write_text("\n".join(interface()) + "\n")
