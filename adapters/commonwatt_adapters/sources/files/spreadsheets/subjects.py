"""A sheet lists either members or tariffs. This module holds what their models cannot say about them."""

from dataclasses import dataclass
from functools import cached_property

from pydantic import BaseModel

from commonwatt.community.members import Member
from commonwatt.tariffs.tariff import Tariff
from commonwatt_adapters.sources.files.meters import words
from commonwatt_adapters.sources.files.spreadsheets.keys import KeySteps, SheetKey, sheet_keys


@dataclass(frozen=True, eq=False)
class SheetSubject:
    name: str
    """The word for it on the command line."""
    setting: str
    """The configuration's key for the list."""
    model: type[BaseModel]
    identity: KeySteps
    """The key by which an import finds the entry to update."""
    usual: tuple[str, ...]
    """The headings that an export always has, so that an empty one serves as a template."""
    synonyms: dict[str, str]
    """Further headings, separated by commas, for a key or for the list that leads to several."""
    billed: words.Vocabulary
    """An unknown heading with one of these words is an error, since ignoring it could change a bill."""

    @cached_property
    def keys(self) -> list[SheetKey]:
        return sheet_keys(self.model)


MEMBERS = SheetSubject(
    name="members",
    setting="members",
    model=Member,
    identity=("id",),
    usual=("id", "name", "address", "group", "meter", "joined", "left"),
    synonyms={
        "id": "member, member id, member no, member nr, member number, membership number, participant id, "
        "customer id, customer number, mitglied, mitglieds-id, mitgliedsnummer, mitgliedsnr, kundennummer, "
        "teilnehmernummer, membre, lidnummer",
        "name": "member name, full name, nom, naam",
        "address": "postal address, adresse, anschrift, adres",
        "group": "gruppe, groupe, groep",
        "meter": "meter id, meter no, meter number, zähler, zaehler, zählernummer, compteur",
        "metering_points": "meter point, zählpunkt, zaehlpunkt, zählpunkte, zählpunktnummer, "
        "zählpunktbezeichnung, metering point number, marktlokation, ean, ean code, mpan, nmi, pod, prm",
        "joined": "move-in, move-in date, moved in, join date, joined on, date joined, member since, since, "
        "from, start, start date, eintritt, eintrittsdatum, beitritt, beitrittsdatum, einzug, mitglied seit",
        "left": "move-out, move-out date, moved out, leave date, left on, date left, member until, "
        "until, to, end, end date, austritt, austrittsdatum, auszug, mitglied bis",
        "assets.kind": "asset, assets, asset type, kind",
    },
    billed=words.POINT,
)
TARIFFS = SheetSubject(
    name="tariffs",
    setting="tariff",
    model=Tariff,
    identity=("from",),
    usual=("from", "import_price", "export_price", "tax"),
    synonyms={
        "from": "valid from, effective from, tariff from, start, start date, date, since, gültig ab, ab",
        "import_price": "buy price, purchase price, energy price, unit rate, arbeitspreis, bezugspreis",
        "export_price": "sell price, feed-in price, feed-in tariff, einspeisetarif, "
        "einspeisevergütung, einspeisepreis",
        "import_price.periods": "period, periods",
        "fixed_fees": "monthly fee, base fee, standing charge, grundgebühr, grundpreis",
        "tax": "tax rate, vat, vat rate, mwst, ust, umsatzsteuer, mehrwertsteuer, tva, btw",
        "components.kind": "component, components, component type, kind",
    },
    billed=words.Vocabulary(
        "price preis prix prijs gebuhr entgelt abgabe /~[km]wh", "fees? levy charges? tax import export"
    ),
)
SUBJECTS = {subject.name: subject for subject in (MEMBERS, TARIFFS)}
