"""Learn a function by evaluating it, within a budget of evaluations."""
