"""The search's inner loop: plain functions over one `State` of numbers and arrays.

They run as they are, or as the machine code that `native` makes of them, and give the same result to the bit.
So they keep to what Numba compiles without its runtime: they allocate nothing, raise nothing, use no negative
index, and annotate every parameter.
"""
