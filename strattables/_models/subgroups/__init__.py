"""`by=`: the splits, fitting each, the ResultsSet and the test of interaction."""
