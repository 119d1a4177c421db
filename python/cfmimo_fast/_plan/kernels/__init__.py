"""Numba kernels for the random matrix equations. Importing any module here imports Numba.

`kronecker` and `covariance` each define ``T(x)``, the large-system value of
``sum_q tr (h_q diag(x) h_q^H)^-1``. The C++ core calls their ``equations`` as one more of its models; its
models/statistics/model.hpp describes the arguments. Kernels use loops, since array arithmetic is slow to
compile. They allocate nothing and raise nothing, since a C function could not pass an exception on.

The words are the core's: ``weights`` is x, ``trace`` T, and ``squared_slopes`` g = -dT/dx.
"""
