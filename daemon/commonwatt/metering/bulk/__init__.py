"""The bulk method reads a whole chunk of meters at once, with the same result as the general method.

It takes intervals that at most repeat or correct one another, and registers that only rise. A meter with a
glitch, a reset, a leap, overlaps, or intervals beside registers is irregular, and is left to the general
method, which is some tens of times slower.
"""
