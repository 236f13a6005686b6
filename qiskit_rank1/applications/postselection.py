"""Keep the shots in which a postselecting preparation succeeded.

A preparation succeeds when all of its own measurements read 0. Their clbits are called *flags*
here. A sampler's result or a dictionary of counts goes in, and comes out without the failed shots
and without the flags.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, PubResult

from qiskit_rank1.circuits.registers import POSTSELECT, is_named


def keep_successful(
    result: PrimitiveResult | PubResult | DataBin | Mapping[str, int],
    circuit: QuantumCircuit | None = None,
    *,
    registers: Iterable[str] | None = None,
) -> DataBin | dict[str, int]:
    """Keep the shots in which the clbits of postselection all read 0.

    Args:
        result: A sampler's result for one circuit, or a dictionary of counts.
        circuit: The circuit that was run. Counts need it, as they do not name their registers.
        registers: The names of the registers with those clbits. The default is those that
            ``append_to`` adds: ``postselect``, ``postselect1`` and so on.

    Returns:
        For a sampler's result, a ``DataBin`` of the other registers. For counts, the counts of the
        other clbits.

    Raises:
        TypeError: If ``result`` is of another type, or is counts without ``circuit``.
        ValueError: If ``result`` is of several circuits, the registers are not there, or nothing
            else was measured.

    >>> from qiskit_rank1 import ExactSampler, HadamardTestStatePrep
    >>> circuit = HadamardTestStatePrep([0, 1], 1, infidelity=1e-6).measure_all(inplace=False)
    >>> kept = keep_successful(ExactSampler(seed=1).run([circuit]).result())
    >>> list(kept.meas.slice_bits([0]).get_counts())
    ['1']
    """
    if isinstance(result, PrimitiveResult):
        if len(result) != 1:
            raise ValueError(f"result is of {len(result)} circuits; pass one, as in result[0].")
        (result,) = result
    data = result.data if isinstance(result, PubResult) else result
    if isinstance(data, DataBin):
        return _successful_data(data, _flag_names(list(data.keys()), registers))
    if not isinstance(data, Mapping):
        raise TypeError(f"result must be a sampler's result or counts, not {type(data).__name__}.")
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError("Counts do not name their registers, so pass the circuit that was run.")
    names = _flag_names([register.name for register in circuit.cregs], registers)
    return _successful_counts(data, circuit, names)


def _flag_names(present: list[str], registers: Iterable[str] | None) -> set[str]:
    """The names of the registers of flags: those in ``registers``, or else those that we add."""
    if registers is None:
        names = {name for name in present if is_named(name, POSTSELECT)}
        if not names:
            raise ValueError(
                f"None of the registers {present} is named postselect, so it is not clear which "
                "shots succeeded. Add the preparation with append_to, or name its registers with "
                "registers=[...]."
            )
        return names
    names = {registers} if isinstance(registers, str) else set(registers)
    if missing := names - set(present):
        raise ValueError(f"registers names {missing.pop()!r}, but there are only {present}.")
    return names


def _successful_data(data: DataBin, names: set[str]) -> DataBin:
    """The other registers of a sampler's data, in the shots where the registers ``names`` are 0."""
    if data.shape or not all(isinstance(bits, BitArray) for bits in data.values()):
        raise ValueError("result must hold the shots of one circuit, with one set of parameters.")
    others = {name: bits for name, bits in data.items() if name not in names}
    if not others:
        raise _nothing_else()
    has_failed = np.zeros(next(iter(others.values())).num_shots, bool)
    for name in names:
        has_failed |= data[name].array.any(axis=-1)
    return DataBin(
        **{name: BitArray(bits.array[~has_failed], bits.num_bits) for name, bits in others.items()}
    )


def _successful_counts(
    counts: Mapping[Any, Any], circuit: QuantumCircuit, names: set[str]
) -> dict[str, Any]:
    """The counts of the other clbits, in the shots where the registers ``names`` are 0."""
    flags = {bit for reg in circuit.cregs if reg.name in names for bit in reg}
    if len(flags) == circuit.num_clbits:
        raise _nothing_else()
    is_flag = [clbit in flags for clbit in reversed(circuit.clbits)]
    kept: Counter[str] = Counter()
    for key, count in counts.items():
        if not re.fullmatch(f"[01]{{{len(is_flag)}}}", str(key).replace(" ", "")):
            raise ValueError(
                f"The counts have the key {key!r}, which is not a string of the circuit's "
                f"{len(is_flag)} clbits. Pass the counts of all its registers."
            )
        # Spaces separate the registers in a key. They stay, but for those beside a dropped one.
        marks = iter(is_flag)
        marked = [(digit, digit != " " and next(marks)) for digit in str(key)]
        has_failed = ("1", True) in marked
        if not has_failed:
            others = "".join(digit for digit, is_marked in marked if not is_marked)
            kept[" ".join(others.split())] += count
    return dict(kept)


def _nothing_else() -> ValueError:
    """The error for a circuit that measures only its flags."""
    return ValueError(
        "The circuit measures nothing but its postselection. Measure the state into a register of "
        "its own."
    )
