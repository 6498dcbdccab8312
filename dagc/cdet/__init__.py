"""The connected determinant method: the value of ``sbcos`` from principal minors, with no graph.

It takes fewer operations than a graph when there are few flavours, but it finds the connected sum as
a small difference of large ones. Double-double precision, the default, makes up for that.
"""

from dagc.cdet.batched import connected_sum, gradient

__all__ = ["connected_sum", "gradient"]
