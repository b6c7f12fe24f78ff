"""Ten simulated communities over 96 slots: python -m tests.benchmarks.shared_storage"""

import time

from commonwatt.optimisation.pricing.planning import solve
from commonwatt.solver.outcome import Limits
from tests.optimisation.pricing.cases import towns

SECONDS = 300


def main():
    for effort in (1, 10):
        case, began = towns(10, 96).model_copy(update={"effort": effort}), time.perf_counter()
        plan = solve(case, Limits(time_limit_seconds=SECONDS))
        print(
            f"effort {effort}: {plan.status} in {time.perf_counter() - began:.0f} s, "
            f"profit {plan.profit:.2f} "
            f"({-plan.iterations[0]:.2f} at the tariff), at most {-plan.bound:.2f}, gap {plan.gap:.1%}",
            *plan.notes,
            flush=True,
        )


if __name__ == "__main__":
    main()
