"""This module says which study `compare` runs for each kind of market."""

from collections.abc import Callable

from commonwatt_adapters.studies.coupon.study import compare_coupons
from commonwatt_adapters.studies.directrix.study import compare_directrix
from commonwatt_adapters.studies.dynamic_nem.study import compare_net_metering
from commonwatt_adapters.studies.inputs import StudyContext
from commonwatt_adapters.studies.report import Comparison
from commonwatt_adapters.studies.shared_storage.study import compare_shared_storage

STUDIES: dict[str, Callable[[StudyContext], Comparison]] = {
    "coupon": compare_coupons,
    "directrix": compare_directrix,
    "dynamic_nem": compare_net_metering,
    "shared_storage": compare_shared_storage,
    "sharing": compare_directrix,
}
