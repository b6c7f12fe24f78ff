"""The first page is asked for every few seconds, and must neither read everything again nor go stale."""

from commonwatt_adapters.views import overview


def test_reviews_and_prices_are_read_again_only_when_the_ledger_has_news_of_them(serve, monkeypatch):
    web, calls = serve(tariff={"import_price": {"price": 0.3, "feed": True}}), []
    for name in ("held_items", "_recent_leaps", "about_missing_prices"):
        real = getattr(overview, name)
        monkeypatch.setattr(overview, name, lambda *given, n=name, f=real: calls.append(n) or f(*given))

    def misses_prices():
        found = overview.overview(web.site.board, web.health).attention
        return any(each.kind == "prices" and each.link is None for each in found)

    assert misses_prices() and misses_prices() and len(calls) == 3
    web.bench.series("signal/import_price", "2025-07-02 00:00", [0.2] * 48)
    assert not misses_prices()
    assert calls[3:] == ["about_missing_prices"]
