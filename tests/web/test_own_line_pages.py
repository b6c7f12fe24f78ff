"""The pages show a component's own line by its name, as text."""

LEVY = {"kind": "levy", "name": "<i>eco_kw", "price": 0.1, "charged_on": "member"}


def test_a_members_page_explains_an_own_line_and_the_months_page_names_its_cost(serve):
    operator = serve(tariff={"import_price": 0.3, "components": [LEVY]}).client("operator")
    member, month = (operator.get(path).text for path in ("/members/birch", "/months/2025-07"))
    assert "a kWh on average, on the 77.7 kWh that you drew." in member
    assert ">&lt;i&gt;eco_kw<" in member and ">&lt;i&gt;eco_kw<" in month
