"""The descriptions of the arguments and attributes that many public names share.

A docstring holds a line such as ``{grid}``, and :func:`fill_docstring` puts the text in its place.
So each description is written once, and ``help()`` still shows every argument.
"""

from __future__ import annotations

import re
import textwrap
from typing import TypeVar

_Documented = TypeVar("_Documented")

_SHARED = {
    "f": """
        f: A callable with one argument for each variable, an array of ``2**n`` samples, a
            dictionary from indices or bitstrings to amplitudes, a SciPy sparse vector, a
            ``scipy.stats`` distribution or a list of independent ones, a
            :class:`MatrixProductState` (or quimb's or TeNPy's), or a :class:`FunctionOracle`.
        """,
    "distribution": """
        distribution: A SciPy distribution, a list of independent ones, or a density as a callable
            or an array, which need not be normalised. A ``Statevector`` or a ``DensityMatrix``
            stands for the probabilities of its basis states. A unitary circuit or gate is used as
            the loader, and counts as exact. Its first qubits are the index, and any others may end
            in any state. A `StatePrep` brings its own grid, but any other circuit, even one made
            from it, needs ``domain``.
        """,
    "num_state_qubits": """
        num_state_qubits: ``n``, or one size for each variable, the first on the lowest qubits.
        """,
    "domain": """
        domain: The interval ``(a, b)``, or one for each variable. The default is ``(0, 1)``, or
            for a distribution all but a negligible tail. For a list of distributions, None in
            place of an interval gives that variable its default.
        """,
    "encoding": """
        encoding: ``"pointwise"`` for the values at the grid points, or ``"integral"`` for the root
            of the mean in each cell, so that the probabilities are the cells' masses.
        """,
    "points": """
        endpoint: Whether the last grid point is ``b``.
        grid_map: A map ``x = q(u)`` from the uniform grid on ``domain`` to the real points, or one
            for each variable.
        """,
    "pad": """
        pad: Whether to fill a short array with zeros along each axis.
        """,
    "window": """
        window: The interval of x outside which f is negligible, or one for each variable. By
            default the compiler finds it.
        """,
    "optimize": """
        optimize: What to minimise: ``"cx"``; ``"depth"``, the layers of CX; or ``"t"``, for
            Clifford and T gates only, with the synthesis of rotations included in the error.
        """,
    "max_ancillas": """
        max_ancillas: The most qubits to use besides those of the state. By default, any number.
        """,
    "confidence": """
        confidence: The least chance that the interval holds the true value, from 0.5 to 0.999999.
        """,
    "sampler": """
        sampler: Any ``SamplerV2``. The default is an :class:`ExactSampler`.
        pass_manager: Turns each circuit into one that ``sampler`` accepts. By default circuits are
            fitted to its backend, or to the gates of its noise model, or to standard gates.
        seed: Seeds the default sampler, and the routing for a device.
        """,
    "control": """
        num_ctrl_qubits: The number of controls.
        label: The name under which it is drawn.
        ctrl_state: The value that they must spell, as a number or digits. By default all are 1.
        annotated: Whether to leave the synthesis to the transpiler.
        """,
    "preparation_attributes": """
        num_state_qubits: How many of the first qubits hold the state. Ancillas follow.
        infidelity: The predicted ``1 - <target|state|target>``, from all causes but noise.
        infidelity_is_estimate: Whether that rests on a sample of a grid too large to evaluate, or
            on Clifford+T words too entangled to simulate.
        success_probability: The chance that postselection succeeds, or 1 if there is none.
        method, oracle, steps, total_time, value_bits: What the compiler chose, or None.
        """,
    "raises": """
        TypeError: If an argument has the wrong type.
        ValueError: If an argument is out of range, or f is zero or not finite on the grid.
        OutOfReach: If the circuit would pass a stated limit. It is a ``ValueError``.
        """,
}

_SHARED["grid"] = "".join(
    _SHARED[name].rstrip() for name in ("domain", "encoding", "points", "pad")
)

_PLACEHOLDER = re.compile(r"^( *)\{(\w+)\}$", re.MULTILINE)


def fill_docstring(subject: _Documented) -> _Documented:
    """Decorate a class or a function, and replace each ``{name}`` line of its docstring."""

    def shared_text(line: re.Match[str]) -> str:
        indentation, name = line.groups()
        return textwrap.indent(textwrap.dedent(_SHARED[name]).strip(), indentation)

    if subject.__doc__:  # python -OO leaves docstrings out.
        subject.__doc__ = _PLACEHOLDER.sub(shared_text, subject.__doc__)
    return subject
