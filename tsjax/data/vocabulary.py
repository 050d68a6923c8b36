"""The words that tables use for months, for parts of a year, and for their columns and rows."""

import re

_MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "jänner fevrier maerz april mai juni juli aout september oktober november decembre",
)
MONTH_NUMBERS = {
    name[:length]: number
    for language in _MONTHS
    for number, name in enumerate(language.split(), 1)
    for length in (3, 4, len(name))
    if name[:length] != "jui"  # June or July
} | {"mrz": 3, "mrt": 3}

_QUARTER = r"quarter|qtr\.?|qu?\.?|quartal|quart|vierteljahr|vj\.?|trimestre|trim\.?|t|kwartaal|k"
_HALF = r"half(?:[- ]year)?|h|halbjahr|hj\.?|semest(?:er|re)|s"
_ORDINAL = r"(?:\.|st|nd|rd|th|er|e|ème|º)?"
_PARTS = [
    (unit, re.compile(pattern, re.IGNORECASE))
    for unit, pattern in [
        # A thirteenth month or a fifth quarter is the year's average.
        ("", r"m13|q05|s03|a01|annual(?: av\w*\.?)?|year|jahr(?:esdurchschnitt)?|insgesamt"),
        ("M", r"(?:m|monat|mm) ?(0?[1-9]|1[0-2])"),
        ("Q", rf"(?:{_QUARTER}) ?0?([1-4])"),
        ("Q", rf"([1-4]){_ORDINAL} ?(?:{_QUARTER})"),
        ("H", rf"(?:{_HALF}) ?0?([12])"),
        ("H", rf"([12]){_ORDINAL} ?(?:{_HALF})"),
    ]
]
ROMAN_QUARTERS = {"I": 1, "II": 2, "III": 3, "IV": 4}


def _names(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


# Whole names of columns.
YEAR = _names(r"years?|yr|yyyy|jahre?|ann[ée]e|año|anno|ano|jaar")
MONTH = _names(r"months?|mon|mo|mm?|monate?|mois|mes|mese")
QUARTER = _names(r"quarters?|qtr|q|quartale?|trimestre")
DAY = _names(r"day|dd?|tag|jour|d[ií]a")
_DATE = _names(
    r"((obs\w*|time|ref\w*)[ _]?)?(dates?|period)|(date)?time|years?|quarter|qtr|month"
    r"|datum|fecha|jahr|ann[ée]e|año|anno|yr|yyyy(-?(mm(-?dd)?|qq?))?|year[ _]?(month|mon|qtr)"
    r"|zeit(raum)?|monat|quartal|stichtag|p[ée]riode|periodo|time_period ?:.*"
)
VALUE = _names(r"obs_value( ?:.*)?|(obs\w*[ _]|data)?value|valeur|wert|valore?|v4_\d+")

# Parts of the names of columns.
FLAG = _names(
    r"flag|footnote|status|symbol$|^codes$|(_|^value)_q$|^obs_(conf|com|pre)|^conf_|comment"
)
CODE = _names(
    r"(^|[\W_])(code|id|label|key)s?$|decimals|unit_mult|base_per|coordinate|footnote"
    r"|^(line|cik|permno|gvkey|fips|geofips|linenumber)$"
)
PUBLICATION = _names(r"updat|releas|publi|vintage|real_?time|revis|mise à jour|^stand\b")

# The first cells of the rows above a table.
METADATA = _names(
    r"(pre)?units?\b|unité|einheit|dimension|decimals|dezimal|source|quelle|frequen|collection"
    r"|last update|stand vom|release|next release|publication|dernière|categor|kategorie|comment"
    r"|bemerkung|(important )?notes?\b|transform|factors|(series|data) type|time format|format der"
)
IDENTIFIER = _names(r"cdid|(series )?(id|key|code)|mnemonic")
UNIT = _names(r"\[.*\]|(in )?\(?%\)?|.*\d ?= ?100\)?|(in )?(mrd|mill|mio|tsd)\..*|anzahl|prozent")


def is_date_name(name: str) -> bool:
    return _DATE.fullmatch(name) is not None


def part_of_year(cell: str) -> str | None:
    """What follows the year in a date, such as "M3" for "März"; empty for the whole year."""
    if month := MONTH_NUMBERS.get(cell.casefold().removesuffix(".")):
        return f"M{month}"
    for unit, form in _PARTS:
        if match := form.fullmatch(cell):
            return unit and f"{unit}{int(match[1])}"
    return None
