"""The options of the `dynare` command, which a comment on a file's first line may give."""

import re

from tsjax.errors import ModelError
from tsjax.models.dsge.mod.editing import Selection
from tsjax.models.dsge.mod.option_tables import FIRST_LINE
from tsjax.models.dsge.mod.options import Option
from tsjax.models.dsge.mod.settings import Settings
from tsjax.models.dsge.mod.source import Line, Source, read_text

_COMMENT = re.compile(r"\s*//\s*--\+\s*options:(.*?)\+--")
_OPTION = re.compile(r"""(-[DI]|[^\s,=]+)=?((?:\[[^\]]*\]|"[^"]*"|[^\s,])*)""")
_TAGGED = re.compile(r"\s*(\w+)\s*=\s*(?:\((.*)\)|(.*?))\s*")


def read(source: Source, settings: Settings) -> dict[str, Option]:
    """Those to follow. The macro processor has already followed its own."""
    comment = _COMMENT.match(source.text)
    row = comment[0].count("\n") if comment else 0
    if not comment or source.origins[row] != Line(source.name, row + 1):
        return {}
    given = {
        found[1]: Option(found.start(), found[2] or None)
        for found in _OPTION.finditer(source.text, *comment.span(1))
    }
    for name in [name for name in given if name not in FIRST_LINE.names]:
        settings.note_unknown("for the first line", FIRST_LINE, name, given[name])
    if {"exclude_eqs", "include_eqs"} <= given.keys():
        raise source.error(given["include_eqs"].place, "give exclude_eqs or include_eqs, not both.")
    return settings.sift(FIRST_LINE, given)


def selections(source: Source, option: Option) -> list[Selection]:
    """From `a`, `[a, b]`, `[tag=a]` or `[tag=(a, 'b, c')]`; or a file with a value on each line."""
    text = (option.text or "").strip('"')
    try:
        is_file = (path := source.path.parent / text).is_file()
        values = [x.strip() for x in read_text(path).splitlines() if x.strip()] if is_file else []
    except (ModelError, OSError, ValueError):
        raise source.error(option.place, f"can't read the file '{text[:40]}'.") from None
    if is_file:
        tag = values.pop(0)[:-1].strip() if values and values[0].endswith("=") else "name"
    else:
        text = text.removeprefix("[").removesuffix("]")
        tagged = _TAGGED.fullmatch(text)
        tag, text = (tagged[1], tagged[2] or tagged[3] or "") if tagged else ("name", text)
        values = [x.strip().strip("'") for x in re.findall(r"'[^']*'|[^,\s][^,]*", text)]
    if not values:
        raise source.error(option.place, "expected the names of equations, as in =[first, second].")
    return [Selection(option.place, {tag.lower(): value}) for value in values]
