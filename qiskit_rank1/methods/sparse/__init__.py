"""Prepare a vector with few nonzero entries, in gates that grow with their number and not 2^n.

``entries`` ranks the entries, and ``circuit`` picks the cheapest of three circuits for the largest.
``merging`` plans one without ancillas, from the controlled gates of ``reflections``. ``tree`` plans
one with ancillas, which is shorter for many entries. ``writing`` turns either into gates.

The third has the fewest T gates. ``hash_choice`` finds a perfect hash of the entries' indices, and
``hashed`` writes its circuit from a dense loader and two lookups.
"""
