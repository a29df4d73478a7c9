"""Array arithmetic for Kronecker-product models (Currie, Durbán and Eilers 2006).

Throughout, ``X = kron(bases[0], bases[1], ...)`` and arrays are in C order, so that axis ``k`` of
an array goes with ``bases[k]``. ``X`` itself is never formed.
"""

from spmort.glam.products import box, cross, inner, linear, rh, variance

__all__ = ["box", "cross", "inner", "linear", "rh", "variance"]
