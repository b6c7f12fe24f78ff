"""This package holds the models, their searches, and the checkers, which share no code with them.

`schedule` steers a community's assets, `pricing` sets a dispatcher's prices on top of that, and `commitment`
runs plant. Each goes from a `case` through `planning` to a checked plan. Searches count their work in rounds
and nodes, so the same case gives the same plan unless the time limit ends the search.

All three solve through `commonwatt.solver`. A schedule is written in cvxpy and compiled once. Commitment and
pricing add their rows as arrays, because cvxpy takes longer to compile those than HiGHS takes to solve them.
"""
