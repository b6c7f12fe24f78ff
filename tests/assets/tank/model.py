from commonwatt.assets.store.model import Spell


def rows(tank, slots):
    return [Spell(tank, tank.initial_soc, tank.final_soc, outflow=tank, min_soc=tank.least_soc)]
