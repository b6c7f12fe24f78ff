from commonwatt.operations.records import AccountsUpdated


def test_a_member_who_is_added_has_an_account_within_the_same_quarter_hour(live):
    live.meter("cedar", "2025-06-10 10:00", import_kwh=2)
    live.tick("2025-06-10 12:00")
    live.save(members=[{"id": "ash"}, {"id": "cedar", "joined": "2025-06-10"}])
    live.tick("2025-06-10 12:01")
    live.tick("2025-06-10 12:02")
    before, after = (run.statement.members for run in live.records(AccountsUpdated))
    assert "cedar" not in before and after["cedar"].total == 60
