"""Choose among the methods: their table, ``StatePrep``, ``compare`` and ``Rank1Evolution``."""
