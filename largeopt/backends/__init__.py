"""Sparse symmetric factorizations: analyze once, factorize often, solve."""
