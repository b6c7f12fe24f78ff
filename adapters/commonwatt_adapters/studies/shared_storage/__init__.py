"""The study of Bala et al. (2024) compares three scenarios and three solvers on typical days."""
