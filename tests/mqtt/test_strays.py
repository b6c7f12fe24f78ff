"""A slip in a topic leaves a trace that names the mend."""

import pytest

from commonwatt_adapters.sources.mqtt import strays
from tests.bench import Bench
from tests.gateways.test_brokers import device
from tests.mqtt.test_intake import MEMBERS, SERIES, SOUND
from tests.mqtt.test_slow_service import broker_for, linked
from tests.servers import eventually

P = "commonwatt/elm/"


@pytest.mark.parametrize(
    ("topic", "advice"),
    [
        ("meters/ash", "nothing is read from the topic 'meters/ash'; did you mean meter/ash?"),
        ("meters/birch", "did you mean meter/m-77?"),
        ("meter/Ash", "no meter 'Ash'; did you mean meter/ash?"),
        ("meter/m77", "did you mean meter/m-77?"),
        ("METER/ASH", "did you mean meter/ash?"),
        ("meter/ash/", "did you mean meter/ash?"),
        ("member/ash/meter", "did you mean meter/ash?"),
        ("readings/ash", "did you mean meter/ash?"),
        ("ash", "did you mean meter/ash?"),
        ("meter", "write meter/ and one name, as in meter/"),
        ("forcast/ash-pv", "did you mean forecast/ash-pv?"),
        ("forecast/ash_pv", "did you mean forecast/ash-pv?"),
        ("sessions/ash-ev", "did you mean session/ash-ev?"),
        ("signals/import-price", "did you mean signal/import_price?"),
        ("weather/today", "the topics are meter, forecast"),
    ],
)
def test_a_mistyped_topic_is_rejected_with_the_nearest_valid_one(tmp_path, topic, advice):
    bench = Bench(tmp_path, "2025-06-04 12:00", members=MEMBERS)
    bench.hear(topic, SERIES if "forecast" in topic else SOUND)
    (rejected,) = bench.ledger.rejected_messages()
    assert advice in rejected.rejected


SLIPS = [P + end for end in ("meters/birch", "birch", "Meter/birch/kwh", "member/birch/meter", "a/b/c/birch")]
SLIPS += [P + "meter/Birch", P + "meter/birch/kwh", "commonwatt/Elm/meter/birch", "commonwatt/meter/birch"]


@pytest.mark.parametrize(
    ("is_embedded", "is_large", "parts"), [(True, False, 1), (False, True, 1), (False, False, 2)]
)
def test_each_slip_is_listed_once_and_what_we_publish_is_not(
    tmp_path, monkeypatch, is_embedded, is_large, parts
):
    monkeypatch.setattr(strays, "MOST_ECHOED_MEMBERS", 0 if is_large else 200)
    with broker_for(tmp_path, is_embedded) as (config, url):
        config = config.model_copy(update={"mqtt": config.mqtt.model_copy(update={"ingest_parts": parts})})
        monkeypatch.setattr("commonwatt_adapters.sources.mqtt.shards.Handover.is_done", lambda _: True)
        with linked(config) as (link, intake), device(url) as (client, _):
            seen, is_known = [], link._strays._is_known
            link._strays._client.ignores = lambda topic: seen.append(topic) or is_known(topic)
            ours = ["prices/now", "prices/2025-06-04", "draft", "health", "member/ash/setpoint"]
            assert link.send((topic, {}) for topic in ours)
            client.publish("commonwatt/oak/meter/birch", "{}", qos=1)
            for topic in SLIPS:
                client.publish(topic, "{}", qos=1)
            eventually(lambda: intake.stored >= len(SLIPS))
            rejected = intake.ledger.rejected_messages()
    assert sorted(message.topic for message in rejected) == sorted(SLIPS) and intake.stored == len(SLIPS)
    assert all(message.rejected.endswith("did you mean meter/birch?") for message in rejected)
    assert not is_large or f"{P}member/ash/setpoint".encode() not in seen
