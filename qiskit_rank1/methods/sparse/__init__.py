"""Prepare a vector with few nonzero entries, in gates that grow with their number and not 2^n.

There are two circuits. ``merging`` plans one without ancillas, from the controlled gates of
``reflections``. ``tree`` plans one with ancillas, which is shorter for many entries. ``writing``
turns either into gates, and ``circuit`` picks the cheaper.
"""
