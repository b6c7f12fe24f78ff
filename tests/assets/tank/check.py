from commonwatt.assets.store.check import check_charge, check_power


def check(tank, kw, audit):
    check_power(tank, kw, audit)
    return check_charge(
        tank, kw, audit, tank.initial_soc, tank.final_soc, outflow=tank, min_soc=tank.least_soc
    )
