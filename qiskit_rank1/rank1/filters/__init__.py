"""The paper's two filters, which postselect on the eigenphase of the rank-1 evolution."""
