"""The lemma's gate, the steps, and runs of steps."""
