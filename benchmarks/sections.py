"""The sections of the benchmarks. Each is a module here, with ``circuits()`` and ``tables()``."""

SECTIONS = {
    "loaders": "`StatePrep` and other loaders",
    "vectors": "Dense and sparse vectors",
    "matrix_products": "Matrix product states",
    "batches": "A batch of vectors",
    "plugins": "Transpiler plugins",
    "rank1": "The rank-1 circuit",
    "fault_tolerant": "T gates",
    "sparse_states": "Sparse vectors in T gates",
    "correlated": "Many variables and fast waves",
    "formulas": "Formulas",
    "payoffs": "Payoffs and expectations",
    "estimation": "Amplitude estimation",
    "shallow": "The best circuit for a device",
    "hardware": "Under noise",
    "methods": "Measured costs",
    "contracts": "A whole estimate of the large contract",
    "applications": None,
    "blocks": None,
    "inputs": None,
    "speed": None,
}
"""Each section's heading in the manual, in order. A section without a heading is only printed."""
