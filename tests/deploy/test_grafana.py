"""Grafana itself does not run here. Its macros are filled in as it would, and a real InfluxDB answers."""

import json
import operator
import re
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from urllib.parse import urlencode

import jsonschema
import pytest
import yaml

from commonwatt.calendar import Day
from commonwatt.operations.records import Dispatched, PlanPublished
from commonwatt.solver.outcome import Outcome
from commonwatt_adapters.configuration.config import Config, Influx
from commonwatt_adapters.outputs.influx.points import line, record_points
from commonwatt_adapters.outputs.influx.server import InfluxServer
from commonwatt_adapters.simulation.demo import MONTH_END, demo
from deploy.grafana.source.files import BOARDS, FOLDER, files
from tests.servers import InfluxDB, direct

MARKETS = ("sharing", "coupon", "directrix", "dynamic_nem", "shared_storage")
SLOTS, HOUR, DAY = 5, 3600, 86400
PANELS = [p for board in BOARDS for some in (board.panels, *board.folded.values()) for p in some]
DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in (FOLDER / "dashboards").glob("*.json")}
VARIABLES = {v["name"]: v["query"] for board in DASHBOARDS.values() for v in board["templating"]["list"]}
(GROUP,) = json.loads((FOLDER / "provisioning/alerting/rules.json").read_text())["groups"]
ONLY_IN_TROUBLE = {"Why dispatches were degraded"}
ONLY_WITH_STORAGE = {"Charge of batteries and cars", "Charge at meter $meter"}


@dataclass(frozen=True)
class View:
    """What a browser has chosen."""

    influx: InfluxDB
    database: str
    now: int
    variables: dict

    def rows(self, text, back=2 * DAY, ahead=2 * DAY):
        def escaped(found):
            return re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", self.variables[found[1]])

        span = f"time >= {self.now - back}000ms and time <= {self.now + ahead}000ms"
        text = (
            text.replace("$timeFilter", span).replace("$__interval", "15m").replace("now()", f"{self.now}s")
        )
        query = {"q": re.sub(r"\$\{(\w+):regex}", escaped, text), "db": self.database, "epoch": "s"}
        with direct.open(f"{self.influx.url}/query?{urlencode(query)}") as answer:
            (result,) = json.load(answer)["results"]
        assert "error" not in result, text
        return [
            each.get("tags", {}) | dict(zip(each["columns"], row, strict=True))
            for each in result.get("series", [])
            for row in each["values"]
            if any(value is not None for value in row[1:])
        ]

    def shown(self, title, label=""):
        (text,) = {q.text for p in PANELS if p.title == title for q in p.queries if label in ("", q.label)}
        return self.rows(text)

    def curve(self, title, label=""):
        return {row["time"]: list(row.values())[-1] for row in self.shown(title, label)}

    def choices(self, name):
        return [row["value"] for row in self.rows(VARIABLES[name])]

    def choosing(self, **variables):
        return replace(self, variables=self.variables | variables)

    def firing(self, now):
        """Each rule that fires, with its community."""
        fired = set()
        for rule in GROUP["rules"]:
            query, _, threshold = rule["data"]
            rows = replace(self, now=now).rows(query["model"]["query"], query["relativeTimeRange"]["from"], 0)
            limit = threshold["model"]["conditions"][0]["evaluator"]
            last = {(row["community"], row.get("job")): list(row.values())[-1] for row in rows}
            beyond = [
                of
                for (of, _), value in last.items()
                if getattr(operator, limit["type"])(value, *limit["params"])
            ]
            if not rows and rule["noDataState"] == "Alerting":
                beyond = [None]
            fired |= {(rule["uid"].removeprefix("commonwatt-"), community) for community in beyond}
        return fired

    def write(self, points):
        with closing(InfluxServer(Influx(url=self.influx.url, database=self.database))) as server:
            server.create_database()
            server.write([line(community, point) for community, point in points])


@dataclass(frozen=True)
class Run:
    view: View
    config: Config
    day: Day
    plan: PlanPublished
    dispatch: Dispatched


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influx")) as server:
        yield server


@pytest.fixture(scope="module")
def runs(influx):
    return {market: a_short_demo(influx, market) for market in MARKETS}


def a_short_demo(influx, market):
    """An hour of the month's last day, then downtime until noon of the next, which closes the month."""
    with demo(market, MONTH_END, Influx(url=influx.url, database=market)) as simulation:
        config, ledger = simulation.config, simulation.service.ledger
        day = config.calendar.day(MONTH_END)
        for _ in islice(simulation.live([day]), 1 + SLOTS):
            pass
        records = ledger.latest(PlanPublished).record, ledger.latest(Dispatched).record
        simulation._tick(day.end + 12 * HOUR)
        assert not simulation.service.daemon.failures and not simulation.service.copier.problem
    view = View(influx, market, day.end + 12 * HOUR + 60, {"community": "elm", "search": ""})
    member = view.choices("member")[0]
    return Run(view.choosing(member=member, meter=[*stores(config), member][0]), config, day, *records)


def stores(config):
    return [store.meter or store.id for store in config.stores]


def test_the_files_are_what_their_source_makes():
    """If not, run `python -m deploy.grafana.source`."""
    assert {
        path.relative_to(FOLDER).as_posix(): path.read_text() for path in FOLDER.rglob("*.json")
    } == files()


@pytest.mark.parametrize("name", ["operations", "market", "members", "health"])
def test_a_dashboard_fits_grafanas_schema(shared, name):
    schema = json.loads((shared / "data/grafana/dashboard.jsonschema.json").read_text())
    jsonschema.validate(DASHBOARDS[name], schema)


def test_everything_uses_the_provisioned_data_source_whose_login_is_in_the_environment():
    (source,) = yaml.safe_load((FOLDER / "provisioning/datasources/influxdb.yaml").read_text())["datasources"]
    used = re.findall(r'(?:"influxdb","uid"|"datasourceUid"):"(\w+)"', "".join(files().values()))
    assert set(used) == {source["uid"], "__expr__"}
    assert (source["user"], source["secureJsonData"]) == ("$INFLUX_USER", {"password": "$INFLUX_PASSWORD"})


@pytest.mark.parametrize("market", MARKETS)
def test_every_panel_and_variable_has_rows_under_every_market_that_it_is_for(runs, market):
    view = runs[market].view
    empty = {
        (panel.title, query.label)
        for panel in PANELS
        for query in panel.queries
        if market in (query.markets or MARKETS) and not view.rows(query.text)
    }
    excused = ONLY_IN_TROUBLE | (set() if stores(runs[market].config) else ONLY_WITH_STORAGE)
    assert {(title, label) for title, label in empty if title not in excused} == set()
    assert view.choices("community") == ["elm"] and view.variables["meter"] in view.choices("meter")
    assert view.choices("member") == sorted(member.id for member in runs[market].config.members)


@pytest.mark.parametrize("market", MARKETS)
def test_metered_power_is_in_kw_and_counts_each_connection_once_and_no_asset(runs, market):
    view, start = runs[market].view, runs[market].day.instant(2)
    rows = view.rows(f"SELECT * FROM readings WHERE time = {start}s")
    kw = {row["meter"]: (row["import_kwh"] - row["export_kwh"]) / 0.25 for row in rows}
    connections = [kw[member.id] for member in runs[market].config.members]
    assert len(connections) < len(kw)
    assert view.curve("All members together", "Metered")[start] == pytest.approx(sum(connections), abs=1e-3)
    own = view.curve("Power of member $member", "Metered")[start]
    assert own == pytest.approx(kw[view.variables["member"]])


def test_tomorrows_plan_shows_on_the_evening_before(runs):
    run = runs["sharing"]
    evening = replace(run.view, now=run.day.start - HOUR)
    planned = evening.curve("Power from the grid", "Planned")
    assert [planned[run.day.instant(slot)] for slot in range(96)] == pytest.approx(
        list(run.plan.announcement.series["grid_kw"])
    )
    assert {board["time"]["to"] for board in DASHBOARDS.values()} == {"now+1d/d"}


@pytest.mark.parametrize("hostile", ["x' OR 'a'='a", ".*", "$/ OR member =~ /", "\\/; DROP DATABASE x", "\\"])
def test_a_variable_stays_text(runs, hostile):
    view = runs["sharing"].view
    for name in ("community", "member", "meter", "search"):
        texts = [*VARIABLES.values(), *(query.text for panel in PANELS for query in panel.queries)]
        using = [text for text in texts if f"${{{name}:regex}}" in text]
        assert using and not any(view.choosing(**{name: hostile}).rows(text) for text in using)


def test_one_of_ten_thousand_members_is_found_and_lists_stay_short(influx):
    view = View(influx, "large", 1_750_000_000, {"community": "elm", "search": ""})
    view.write(("elm", ("accounts", {"member": f"m{n:04}"}, {"total": n}, view.now)) for n in range(10_000))
    assert len(view.choices("member")) == 200
    assert view.choosing(search="m999").choices("member") == [f"m999{n}" for n in range(10)]
    assert {row["member"] for row in view.shown("Highest bills")} == {f"m{n}" for n in range(9980, 10_000)}


def test_alerts_follow_a_downtime(runs):
    view, last = runs["sharing"].view, runs["sharing"].dispatch.start
    assert view.firing(last + 60) == view.firing(last + 29 * 60) == set()
    assert view.firing(last + 46 * 60) == view.firing(last + 20 * HOUR) == {("no-dispatch", "elm")}
    assert view.firing(view.now) >= {("missed-jobs", "elm"), ("silent-meters", "elm")}
    assert ("no-dispatch", "elm") not in view.firing(view.now)
    assert view.firing(view.now + 30 * DAY) == {("no-dispatch", None)}


def test_trouble_fires_for_its_own_community_only_and_its_cause_is_shown(runs):
    run, outcome = runs["sharing"], Outcome(status="degraded", notes=("the solver gave no plan",))
    dispatch = run.dispatch.dispatch.model_copy(update={"outcome": outcome})
    records = {
        "elm": [run.plan, run.dispatch],
        "oak": [
            run.plan.model_copy(update={"outcome": outcome}),
            run.dispatch.model_copy(update={"dispatch": dispatch, "silent": ("ash", "yew")}),
        ],
    }
    view = replace(run.view, database="trouble").choosing(community="oak")
    view.write((name, p) for name, some in records.items() for record in some for p in record_points(record))
    assert view.firing(run.dispatch.start + 60) == {
        (rule, "oak") for rule in ("degraded-plan", "degraded-dispatch", "silent-meters")
    }
    assert ("degraded-plan", "oak") in view.firing(run.day.start - 8 * HOUR)
    assert [row["Cause"] for row in view.shown("Why dispatches were degraded")] == ["the solver gave no plan"]
    assert [row["Meters"] for row in view.shown("Which meters were silent")] == ["ash, yew"]
