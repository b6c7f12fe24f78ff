"""These patterns recognise headings in the languages of Europe, in text that `folded` has normalised."""

import re
import unicodedata
from functools import lru_cache

LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "_": " ", "\u2212": "-"})


@lru_cache(maxsize=4096)
def folded(text: str) -> str:
    """Return text in lower case, without accents and in words: `NetzBezug_Süd` becomes `netz bezug sud`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2}|[kM]?Wh|UTC)", " ", text).replace("kW", " kW")
    letters = unicodedata.normalize("NFKD", text.casefold().translate(LETTERS))
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


class Vocabulary:
    """A vocabulary tests whether a text has any of its words, in which `~` stands for a space.

    `stems` match anywhere, since words are compounded, and `whole` words match only on their own.
    """

    def __init__(self, stems: str, whole: str = "") -> None:
        alone = [f"(?<![a-z]){word}(?![a-z])" for word in whole.split()]
        self._pattern = re.compile("|".join([*stems.split(), *alone]).replace("~", "[ -]?"))

    def __call__(self, text: str) -> bool:
        return bool(self._pattern.search(folded(text)))


def _obis(quantities: str, kinds: str = "8|9|29|7|5", tariff: str = r"\d") -> str:
    return rf" (?<![\d.])(?:{quantities})\.(?:{kinds})\.{tariff}(?!\.?\d) "


TIME = Vocabulary(
    "time date datum zeit tijd fecha horodat giorno dato tidspunkt aika czas period interval stamp epoch",
    "start from von data tag day dag dia jour hora hour ora heure tid cas ts utc pvm month monat "
    "last~changed",
)
START = Vocabulary(
    "start begin debut inicio inizio alku poczat zacatek",
    "from von vom ab van vanaf desde dal da fra fran od",
)
END = Vocabulary(
    "end(?:e|ing|time|date|datum|zeit)\\b eind loppu paatty koniec konec slut ablesezeitpunkt",
    "end to until till bis tot fin fim fine hasta ate al til do",
)
COUNTED_HOUR = Vocabulary("", "hour hr he hora ora heure stunde uur godzina hodina tunti timme time")
COUNTED_PERIOD = Vocabulary("period interval quarter viertelstunde kwartier cuarto", "slot qh isp")
LENGTH = Vocabulary("duration dauer duree interval~length", "minutes minuten")
POINT = Vocabulary(
    "za?e?hlpunkt metering~point meter~point malepunkt malingspunkt messlokation marktlokation matpunkt "
    "anlaggnings~id mittauspiste kayttopaik ^member$ ^meter$ ^meter~(?:id|number|no)",
    "ean cups mprn mpan nmi pod prm pdl cpe ppe gsrn esiid",
)
STATUS = Vocabulary(
    "status qualit kwalit calidad kvalit laatu validat estado metodo statut", "stato flag notes?"
)
TOTAL = Vocabulary(
    "total gesamt einheitstarif summ totaal yhteensa celkem lacznie" + _obis("1|2", tariff="0"),
    "sum suma soma somme razem i~alt",
)
STATISTIC = Vocabulary("average mittel durchschn moyenne gemiddeld maxim minim", "mean min max avg media")
TARIFF = Vocabulary(
    "(?<!einheits)tarif taryf strefa peak shoulder pleine creuse controlled~load"
    + _obis("1|2", tariff="[1-9]"),
    r"[tlpf]~[1-6] ht nt vt hp hc day night dag nacht jour nuit dal piek normaal normal laag hoog low high "
    r"punta llano valle ponta cheias? vazio (?:rate|phase|electricity)~\d",
)
IMPORT = Vocabulary(
    "import(?!e\\b|o\\b) bezug bezogen offtake afname levering geleverd prelev preliev soutir pobor pobran "
    "odber uttag purchase from~(?:the~)?grid vom~netz grid~consum delivered vetelez vorgust"
    + _obis("1")
    + r" #e\d",
    r"a\+ \+a \+p ae osto e17 kop kob",
)
USE = Vocabulary(
    "consum consom verbrauch verbruik forbru forbrukning kulutus zuzycie spotreb usage fogyaszt tarbimi",
    "load used use demand",
)
FEED_IN = Vocabulary(
    "einspeis eingespeist ruckliefer rueckliefer u?e?berschuss inject injec inyec terug immess immission "
    "vertid excedent oddan dodavk pretok inmat innmat feed~in fed~in to~(?:the~)?grid ins~netz surplus "
    "returned leveret~til active~export energy~export betaplal visszataplal" + _obis("2") + r" #b\d",
    r"a-(?!\w) -a(?![\w-]) -p(?![\w-]) myynti e18 salg vorku (?:energy|kwh)~out",
)
EXPORT = Vocabulary("export eksport esport received", "as(?=~kwh) sold")
GENERATION = Vocabulary(
    r"produ(?![ck]t\b|it\b) erzeug generat generac opwek tuotanto vyrob (?<!v)ertrag yield", "gen"
)
# Said by the grid it is import, and said by the customer it is export.
DELIVERY = Vocabulary("lieferung abgabe")
REMAINDER = Vocabulary("restnetz restverbr restuberschuss")
SUBSTITUTE = Vocabulary("ersatzwert substitut estimat geschatzt")
SOLAR = Vocabulary("solar photovolt fotovolt", "pv")
NET = Vocabulary("saldo balance bilans", "net netto")
ENERGY = Vocabulary("energ arbeit electric elektri strom stroom volume menge maengde mangd maara quantity")
POWER = Vocabulary("power leistung puissance vermogen poten[cz] effekt vykon", "teho moc")
REGISTER = Vocabulary(
    "za?e?hlerstand meterstand cumul kumul malerstand matarstallning lukema lifetime odczyt", "index stand"
)
OBIS = Vocabulary(_obis("1|2", "8|9|29"))
PRICE = Vocabulary("price preis prix prijs precio prezzo preco pris hinta cena spot day~ahead auction")
OTHER = {
    "reactive or apparent": Vocabulary(
        "reactiv reaktiv reattiv blind bierna jalov induct indukt capacit kapazit apparent schein loisteho"
        + _obis("[3-9]"),
        r"[km]?varh? [km]vah? vah r[1-4ic]\+? q[1-4]",
    ),
    "not electricity": Vocabulary(
        "water wasser temperat lampotila co2 volt(?!ai) spannung", "gas gaz m3 therms? hz"
    ),
    "money": Vocabulary(
        "cost kost price preis prix prijs precio hinta betrag bedrag montant [€$£] /~[km]wh",
        "eur usd gbp chf dkk sek nok pln czk ct pence pris cena importe",
    ),
    "a share of the energy": Vocabulary(
        "restnetz restverbr restuberschuss eigendeck anteil gemeinschaft "
        "eigenverbr direkt~verbr self~consum autocons "
        r"shared gedeeld communit consumed~directly (?<![a-z])(?:g\.0[23]|g\.01t|p\.01) %",
        "eeg",
    ),
    "a battery's": Vocabulary("batter speicher", "soc"),
    "no measurement": Vocabulary("forecast prognos maxim minim", "max(?!.*wh)"),
}
UNITS = {"kwh": "kWh", "mwh": "MWh", "wh": "Wh", "kw": "kW", "mw": "MW", "w": "W"}
KILO = {"kWh": 1.0, "MWh": 1e3, "Wh": 1e-3, "kW": 1.0, "MW": 1e3, "W": 1e-3}
# A lone `w` is a word in Polish, so it counts only at the end or in brackets.
UNIT = re.compile(r"(?<![a-z])(kwh|mwh|wh|kw|mw|w(?=\s*(?:$|[])|;])))(?![a-z])")


def unit_in(text: str) -> str | None:
    plain = re.sub(r"watt?[ -]?(hours?|stunden?)", "wh", folded(text).replace("kilow", "kw"))
    plain = re.sub(r"(?<![a-z])([km]) ?w ?(h?)(?![a-z])", r"\1w\2", plain)
    found = {UNITS[unit] for unit in UNIT.findall(re.sub(r"watts?\b", "w", plain))}
    return found.pop() if len(found) == 1 else None


def other_in(text: str) -> str | None:
    """Return the reason why a heading is not the active energy of a connection, if there is one."""
    return next((reason for reason, says in OTHER.items() if says(text)), None)


def flow_in(text: str) -> str | None:
    """Return the direction of energy that a heading names.

    Feed-in is tested first, since its words contain those of import, as `teruglevering` does.
    """
    sides = [folded(side) for side in text.split("/")]
    if len(sides) == 2 and {flow_in(side) for side in sides} in ({"import", "export"}, {"use", "export"}):
        return "net"
    flows = ("export", FEED_IN), ("export", EXPORT), ("import", IMPORT), ("use", USE), ("pv", SOLAR)
    return next((flow for flow, says in (*flows, ("made", GENERATION), ("net", NET)) if says(text)), None)
