"""Sensors are announced to Home Assistant. A member's read only that member's topics and `status`."""

import json
import re
from typing import Any

from commonwatt.community.members import Member
from commonwatt_adapters.configuration.gateways import DeviceSettings

# An order holds for a quarter of an hour, and the next may come a little late.
PRICE_EXPIRES_SECONDS = 1200


def discovery(config: DeviceSettings, member: Member) -> dict[str, str]:
    """Return the messages to retain for a member by topic, or none unless discovery is on for them."""
    settings, money = config.home_assistant, config.community.currency
    if not settings.enabled and member.id not in settings.members:
        return {}
    price = {"unit_of_measurement": f"{money}/kWh", "expire_after": PRICE_EXPIRES_SECONDS}
    # Late readings can lower a figure, which `total_increasing` would take for a reset.
    monthly = {
        "state_class": "total",
        "last_reset_value_template": "{{ value_json.month }}-01T00:00:00+00:00",
    }
    amount = {"device_class": "monetary", "unit_of_measurement": money}
    energy = {"device_class": "energy", "unit_of_measurement": "kWh"}
    sensors: list[tuple[str, str, str, str, dict[str, Any]]] = [
        ("price", "Price", "setpoint", "price", price | {"state_class": "measurement"}),
        ("bill", "Bill this month", "account", "total", amount | monthly),
        ("import", "Import this month", "account", "import_kwh", energy | monthly),
        ("export", "Export this month", "account", "export_kwh", energy | monthly),
        ("statement", "Last statement", "statement", "total", amount),
    ]
    ours, node = f"commonwatt/{config.community.id}", f"{_plain(config.community.id)}_{_plain(member.id)}"
    shared = {
        "availability_topic": f"{ours}/status",
        "availability_template": "{{ value_json.state }}",
        "device": {"identifiers": [f"commonwatt_{node}"], "name": f"Commonwatt {member.id}"},
        "origin": {"name": "Commonwatt"},
    }
    return {
        f"{settings.prefix}/sensor/commonwatt_{node}/{key}/config": json.dumps(
            {
                "name": name,
                "unique_id": f"commonwatt_{node}_{key}",
                "state_topic": f"{ours}/member/{member.id}/{topic}",
                "value_template": f"{{{{ value_json.{field} }}}}",
                **kind,
                **shared,
            }
        )
        for key, name, topic, field, kind in sensors
    }


def _plain(name: str) -> str:
    """Spell an id in the ASCII letters, digits and - that Home Assistant takes, unlike any other id."""
    return re.sub(r"[^A-Za-z0-9]", lambda found: f"-{ord(found[0]):x}-", name)
