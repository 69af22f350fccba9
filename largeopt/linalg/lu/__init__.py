"""A sparse LU factorization of a simplex basis, with updates and with solves for sparse vectors.

`singletons` and `nucleus` choose the pivots of an `active_matrix`, `factorization` turns them into
triangular `factors`, and those solve for `sparse_vectors`. `lines` holds matrices that can grow.
"""
