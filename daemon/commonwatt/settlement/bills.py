"""Each member gets a bill, and a statement stores its bills as one table."""

from collections import Counter
from collections.abc import Collection, Mapping
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING, Any, Self

from commonwatt.by_id import Table, table_field
from commonwatt.money import Currency
from commonwatt.schema import Frozen
from commonwatt.settlement.accounts import Amounts
from commonwatt.settlement.own_lines import OwnLine, numbers_of, own_lines_among
from commonwatt.tariffs.fixed_fee import FIXED_FEES
from commonwatt.tariffs.registry import KINDS
from commonwatt.tariffs.tax import TAX, Tax
from commonwatt.words import label

CORRECTION = "correction"
# No own line may look like one of the totals that stand beside a bill's lines.
TOTALS = "to pay", "to receive", "total", "alone", "saving"


class Bill(Frozen):
    """Money is in the currency's smallest unit, and positive when the member pays."""

    total: int
    lines: dict[str, int]
    cost_alone: int | None = None
    storage_income: int | None = None
    """What the member's batteries earned. It explains the bill, and is not paid on top of it."""
    figures: Amounts = {}
    remarks: tuple[str, ...] = ()
    fees: dict[str, int] = {}
    """By name, the fees in the line `fixed_fees`."""
    tax_rate: float = 0.0
    """The rate of the line `tax`."""
    corrections: dict[str, int] = {}
    """By earlier month, what this bill adds to it."""
    number: str | None = None
    """Given when the month is closed."""

    @property
    def own_lines(self) -> dict[str, OwnLine]:
        return own_lines_among(self.lines, self.figures)

    @property
    def charges(self) -> dict[str, int]:
        """Return the lines that the tariff adds to the market's."""
        added = FIXED_FEES, TAX, *(key for key, line in self.own_lines.items() if not line.part_of)
        return {key: amount for key, amount in self.lines.items() if key in added}

    @property
    def titles(self) -> dict[str, str]:
        return titles_of(self.lines, self.own_lines)

    def explain(self, key: str, currency: Currency) -> str | None:
        """Return how a line arose, unless it is a market's, which has its own words for that."""
        text = currency.text
        if line := self.own_lines.get(key):
            said = KINDS[line.kind].explain(numbers_of(key, self.figures), currency)
            if line.part_of and self.lines[key]:
                said += f" It is taken out of {label(line.part_of)}, so it counts only once."
            return said
        if key == FIXED_FEES:
            return (
                f"For your days as a member: {'; '.join(f'{fee} {text(n)}' for fee, n in self.fees.items())}."
            )
        if key == TAX:
            last = (at for at, each in self.own_lines.items() if KINDS[each.kind].billed_last)
            taxed = self.total - sum(self.lines.get(at, 0) for at in (TAX, CORRECTION, *last))
            return Tax.explain({"rate": self.tax_rate, "taxed": taxed / 10**currency.digits}, currency)
        if key == CORRECTION:
            months = "; ".join(f"{month} {text(amount)}" for month, amount in self.corrections.items())
            return f"What readings that came late have changed in earlier months, with any tax: {months}."
        return None

    @property
    def saving(self) -> int | None:
        """Return what was saved against being alone, before the charges that are added to the market's."""
        if self.cost_alone is None:
            return None
        return self.cost_alone - (self.total - sum(self.charges.values()) - self.lines.get(CORRECTION, 0))

    @property
    def estimated_share(self) -> float:
        """Return the part of the energy drawn and fed in that is estimated."""
        kwh = self.figures.get("import_kwh", 0.0) + self.figures.get("export_kwh", 0.0)
        return self.figures.get("estimated_kwh", 0.0) / kwh if kwh else 0.0


def titles_of(keys: Collection[str], own_lines: Mapping[str, OwnLine]) -> dict[str, str]:
    """Return by key what people read. A name that would not tell its line from another says what it is."""
    lines = {key: own_lines[key] for key in keys if key in own_lines}
    titles = {key: lines[key].name if key in lines else label(key) for key in keys}
    # The kind tells most namesakes apart, and the key all the others.
    for longer in (
        {key: KINDS[line.kind].in_words for key, line in lines.items()},
        {key: key for key in lines},
    ):
        uses = Counter([*TOTALS, *map(str.casefold, titles.values())])
        titles |= {
            key: f"{lines[key].name} ({longer[key]})" for key in lines if uses[titles[key].casefold()] > 1
        }
    return titles


class BillTable(Table[Bill]):
    """Bills with the same names in them are of one form, whose values are kept in columns.

    A form is a list of the fields, each with the names in it, or with null for a single value.
    """

    @classmethod
    def _made(cls, entries: Mapping[str, Bill]) -> Self:
        forms: dict[Any, int] = {}
        form_of, rows = [], list[list[Any]]()
        for bill in entries.values():
            form, row = [], list[Any]()
            for field, value in vars(bill).items():
                form.append((field, tuple(value) if type(value) is dict else None))
                row += value.values() if type(value) is dict else [value]
            form_of.append(forms.setdefault(tuple(form), len(forms)))
            rows += [[]] * (len(forms) - len(rows))
            rows[form_of[-1]].append(row)
        columns = [list(zip(*some, strict=True)) for some in rows]
        return cls(list(entries), forms=list(forms), form_of=form_of, columns=columns)

    @cached_property
    def _rows(self) -> list[int]:
        """Return each bill's place among those of its form."""
        counters = [count() for _ in self._head["forms"]]
        return [next(counters[form]) for form in self._head["form_of"]]

    @cached_property
    def _bills(self) -> dict[str, Bill]:
        return {}

    @property
    def billed(self) -> int:
        """Return the sum of all totals, without unpacking any bill."""
        return sum(sum(total) for total, *_ in self._head["columns"])

    def __getitem__(self, name: str) -> Bill:
        if name not in self._bills:
            self._bills[name] = self._bill(self.places[name])
        return self._bills[name]

    def _bill(self, place: int) -> Bill:
        form, row = self._head["form_of"][place], self._rows[place]
        values = iter([column[row] for column in self._head["columns"][form]])
        fields = {
            field: next(values) if names is None else dict(zip(names, values, strict=False))
            for field, names in self._head["forms"][form]
        }
        return Bill.model_validate(fields)


if TYPE_CHECKING:
    BillById = Mapping[str, Bill]
else:
    BillById = table_field(BillTable, dict[str, Bill])
