"""Each kind of asset answers for itself, in a folder of its own that `registry.py` lists.

A kind's folder has these modules, and the modules beside this one say what is asked of each:

- `settings.py` has its shapes in a configuration and in a case (see `equipment.py`).
- `state.py` turns what is known about a day into its part of a case.
- `model.py` turns that into rows of arrays, and `program.py`, which imports cvxpy, into constraints.
- `check.py` checks a schedule against the case, and shares no code with the model.
- `simulation.py` follows set-points in `demo` and `replay`.

`store/` is no kind. It has what all kinds that hold energy share, their program included.
"""
