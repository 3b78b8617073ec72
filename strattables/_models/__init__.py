"""The models and their Results: each picks kernels by name and attaches labels."""
