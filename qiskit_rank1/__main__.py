"""``python -m qiskit_rank1`` is the ``qiskit-rank1`` command."""

from qiskit_rank1.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
