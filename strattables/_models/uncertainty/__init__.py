"""From how the rows were sampled to the uncertainty of estimates, and on to limits and tests."""
