"""Alert rules. They know no variables, so each is evaluated for every community."""

from collections.abc import Sequence
from dataclasses import dataclass

from .panels import DATA_SOURCE, Json, Query, target

HOUR = 3600


@dataclass(frozen=True)
class Alert:
    name: str
    title: str
    advice: str
    """Without a dollar sign, which provisioning may take for an environment variable."""
    query: str
    seconds: int
    expects_data: bool = False
    """If so, it fires at zero and without data. Otherwise it fires above zero."""


ALERTS = (
    Alert(
        "no-dispatch",
        "No dispatch lately",
        "Two quarter-hours went without set-points. Check that Commonwatt runs and reaches InfluxDB.",
        # Zeros keep a stopped community in the result; Grafana would resolve the alert of one that vanished.
        'SELECT moving_average(count("silent_meters"), 3) FROM "dispatch" WHERE $timeFilter '
        'GROUP BY time(15m), "community" fill(0)',
        7 * 24 * HOUR,
        expects_data=True,
    ),
    Alert(
        "silent-meters",
        "Meters are silent",
        "The Health dashboard names them. Check their gateways.",
        'SELECT last("silent_meters") FROM "dispatch" WHERE $timeFilter GROUP BY "community"',
        HOUR,
    ),
    Alert(
        "degraded-plan",
        "A plan is degraded",
        "The plan for today or tomorrow misses a limit or is a fallback. The Health dashboard has the cause.",
        # Tomorrow's plan is stamped in the future, where $timeFilter does not reach.
        'SELECT max("degraded") FROM "solver" WHERE "job" = \'day_ahead\' '
        'AND time > now() - 1d AND time < now() + 2d GROUP BY "community"',
        24 * HOUR,
    ),
    Alert(
        "degraded-dispatch",
        "A dispatch is degraded",
        "A dispatch in the last hour missed a limit or was a fallback. The Health dashboard has the cause.",
        'SELECT max("degraded") FROM "solver" WHERE "job" = \'dispatch\' AND $timeFilter '
        'GROUP BY "community"',
        HOUR,
    ),
    Alert(
        "missed-jobs",
        "Jobs were missed",
        "Commonwatt is back after time without a dispatch or a plan. Its log may tell why it stopped.",
        'SELECT sum("minutes") FROM "resumed" WHERE $timeFilter GROUP BY "community", "job"',
        24 * HOUR,
    ),
)


def rule_group(alerts: Sequence[Alert]) -> Json:
    group = {"orgId": 1, "name": "Commonwatt", "folder": "Commonwatt", "interval": "1m"}
    return {"apiVersion": 1, "groups": [group | {"rules": [_rule(alert) for alert in alerts]}]}


def _rule(alert: Alert) -> Json:
    limit = {"type": "lt", "params": [0.01]} if alert.expects_data else {"type": "gt", "params": [0]}
    query = {
        "refId": "A",
        "datasourceUid": DATA_SOURCE["uid"],
        "relativeTimeRange": {"from": alert.seconds, "to": 0},
        "model": target(Query("", alert.query), "A", "time_series"),
    }
    return {
        "uid": f"commonwatt-{alert.name}",
        "title": alert.title,
        "annotations": {"summary": alert.advice},
        "labels": {"severity": "critical" if alert.expects_data else "warning"},
        "condition": "C",
        "for": "2m",
        # One alert is enough to say that InfluxDB is empty or away.
        "noDataState": "Alerting" if alert.expects_data else "OK",
        "execErrState": "Alerting" if alert.expects_data else "OK",
        "data": [
            query,
            _expression("B", {"type": "reduce", "expression": "A", "reducer": "last"}),
            _expression("C", {"type": "threshold", "expression": "B", "conditions": [{"evaluator": limit}]}),
        ],
    }


def _expression(name: str, model: Json) -> Json:
    return {"refId": name, "datasourceUid": "__expr__", "model": {"refId": name, **model}}
