"""This package is the command line.

`commands` declares the commands, and the other modules carry them out.
"""
