"""Learn a function by evaluating it on a limited number of points, and check what was learned."""
