from commonwatt.operations.energy.reader import EnergyReader


class MeterDays(EnergyReader):
    of = EnergyReader.meter_days
