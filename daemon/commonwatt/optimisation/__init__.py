"""The models, the solver, and the checker that shares no code with them."""
