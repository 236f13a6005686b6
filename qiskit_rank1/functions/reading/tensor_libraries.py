"""Take the tensors out of quimb's and TeNPy's matrix product states, without importing either.

They come out as plain arrays over (left bond, physical index, right bond), one for each site, whose
product is the library's state with its norm.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qiskit_rank1.core.types import Values
from qiskit_rank1.functions.reading.kinds import has_method

MAX_BOND = 1024
"""The widest bond that is read. A site of this width takes a second to factorise."""

_MAX_EXPONENT = 300
"""No tensor is scaled by more than 10**this. A norm that needs more is beyond a double anyway."""


def is_library_state(f: Any) -> bool:
    """Whether ``f`` is a state of quimb or of TeNPy."""
    return has_method(f, "site_ind") or has_method(f, "get_B")


def library_tensors(state: Any) -> list[Values]:
    """The tensors of a state of quimb or of TeNPy."""
    return _of_tenpy(state) if has_method(state, "get_B") else _of_quimb(state)


def _of_tenpy(state: Any) -> list[Values]:
    """The tensors with the singular values on their bonds, in the basis that charges leave alone.

    TeNPy stores a site in a *form* (a, b): with the singular values on its left to the power a, and
    those on its right to the power b. The two powers on each bond must add up to 1.
    """
    if state.bc != "finite":
        raise ValueError(
            f"The TeNPy MPS has bc={state.bc!r}, so it is no state of its sites alone. Compute it "
            'with bc_MPS="finite".'
        )
    is_canonical = None not in state.form  # Otherwise TeNPy ignores the singular values too.
    tensors = []
    for site in range(state.L):
        form = (1 - state.form[site - 1][1], None) if is_canonical and site else None
        tensor = state.get_B(site, form)
        if sorted(labels := tensor.get_leg_labels()) != ["p", "vL", "vR"]:
            raise ValueError(
                f"Site {site} of the TeNPy MPS has the legs {labels}, but a qubit has one physical "
                "leg. Give a pure state, and not a purification."
            )
        array = tensor.to_ndarray().transpose([labels.index(leg) for leg in ("vL", "p", "vR")])
        # A site that conserves a charge has sorted its basis by that charge.
        tensors.append(array[:, np.argsort(state.sites[site].perm)])
    return [tensors[0] * state.norm, *tensors[1:]]


def _of_quimb(state: Any) -> list[Values]:
    """The tensors in the order of their physical indices. quimb tells axes apart by name alone."""
    if not hasattr(state, "L"):
        raise _not_a_chain(f"it is a {type(state).__name__}, whose sites need not lie on a line")
    if len(state.tensors) != state.L:
        raise _not_a_chain(f"it has {len(state.tensors)} tensor(s), and not one for each site")
    physical = list(map(state.site_ind, range(state.L)))
    holders = {name: tensor for tensor in state.tensors for name in tensor.inds}
    if missing := [name for name in physical if name not in holders]:
        raise _not_a_chain(f"it lacks the physical index {missing[0]!r}")
    chain = [holders[name] for name in physical]
    # Neighbours may share several indices or none. Bond 0 closes a cyclic chain.
    bonds = [
        [name for name in chain[site].inds if name in chain[site - 1].inds]
        if site or state.L > 2
        else []
        for site in range(state.L)
    ]
    scale = 10.0 ** np.clip(state.exponent / state.L, -_MAX_EXPONENT, _MAX_EXPONENT)
    tensors = []
    for site, tensor in enumerate(chain):
        groups = bonds[site], [physical[site]], bonds[(site + 1) % state.L]
        sizes = dict(zip(tensor.inds, tensor.data.shape, strict=True))
        shape = [math.prod(map(sizes.__getitem__, group)) for group in groups]
        if math.prod(shape) != math.prod(tensor.data.shape):
            raise _not_a_chain(f"site {site} has an index that leads to no neighbour")
        axes = [tensor.inds.index(name) for group in groups for name in group]
        array = np.moveaxis(np.asarray(tensor.data), axes, range(len(axes))).reshape(shape)
        tensors.append(array * scale if state.exponent else array)
    return _opened(tensors) if len(tensors[0]) > 1 else tensors


def _opened(ring: list[Values]) -> list[Values]:
    """The open chain that equals a ring. Each bond also carries the one that closed the ring."""
    closing = len(ring[0])
    if (width := closing * max(map(len, ring[1:]))) > MAX_BOND:
        raise ValueError(
            f"The quimb state is cyclic, and as an open chain it has a bond of {width:,}, beyond "
            f"the limit of {MAX_BOND:,}. Compress it first."
        )
    carried = np.eye(closing)[:, None, :]
    first, *middle, last = ring
    return [
        first.transpose(1, 0, 2).reshape(1, first.shape[1], -1),
        *(np.kron(carried, tensor) for tensor in middle),
        last.transpose(2, 0, 1).reshape(-1, last.shape[1], 1),
    ]


def _not_a_chain(reason: str) -> ValueError:
    return ValueError(
        f"The quimb network is not a matrix product state: {reason}. Contract it to a chain of "
        'one tensor for each site, as applying gates with contract="swap+split" keeps it.'
    )
