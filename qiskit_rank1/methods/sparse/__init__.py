"""A vector of few nonzero entries, in gates that follow their number and not 2^n."""
