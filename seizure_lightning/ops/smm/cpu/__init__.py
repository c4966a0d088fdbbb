"""The fused CPU back end, in which one thread fits a window from start to end while its samples stay in the cache.

`launch` hands the windows over, `solver` is the iteration, `passes` goes over the samples with the vector code of
`vectors`, and `small` and `nu` hold the steps on matrices and on scalars. The formulas are those of the torch form.
"""
