"""Each market has a folder here with the study that `commonwatt compare` runs.

In a folder, `study` gathers the inputs and takes the steps, `computation` is the pure work that worker
processes run, and `tables` and `plots` show the result. A new study needs one line in `registry`.
"""
