"""Run circuits on a sampler, and turn the shots into estimates and random samples."""
