"""Feed the reader of model files damaged ones. Each must give a model or a located error.

python -m tests.models.dsge.fuzz --seconds 600    # exit code 1 on a crash or a hang
"""

import argparse
import collections
import itertools
import random
import re
import signal
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import tsjax as ts
from tests.reference import random_files
from tsjax.models.dsge.mod.vocabulary import KEYWORDS

REFERENCE = Path(random_files.__file__).parent
HANG = 10  # seconds of processor time for one file

_INCLUDED = '@#include "country.inc"', (REFERENCE / "models" / "country.inc").read_text()
_ENDING = "\nstoch_simul(order=1, hp_filter=1600) y;\nestimation(datafile='a/b.csv', nobs=3);\n"
_TEXTS = [x.read_text().replace(*_INCLUDED) + _ENDING for x in sorted(REFERENCE.rglob("*.mod"))]
_TEXTS += [random_files.draw(seed).text for seed in range(20)]
_PIECES = [re.findall(r"[0-9]*\.[0-9]+|\w+|\s+|.", text) for text in _TEXTS]
_WORDS = sorted({*KEYWORDS, *itertools.chain(*_PIECES)})
_NUMBERS = ["0", "-1", "1", "2", "0.5", "1e-9", "1e9", "1e-320", "1e308", "1e999", "9" * 20]
_NUMBERS += ["inf", "-inf", "nan", "[]", "1:3"]
_ODD = [
    *";#[](){}'\"$-^=,:%\\é²\n\0",
    *("", "|e", "/*", "@{", "(+1)", "EXPECTATION(-1)", "...", "a.b", "(overwrite)", "diff("),
    *("\n@#", "\nend\n", "\nif ", "\nfor a = ", "\nelse\n", "\nload ", "\ncd ", "\nreturn\n"),
    *("// --+ options: ", "+--", '\n@#include "'),
]


def damaged(seed):
    """A model file's bytes after a few edits: of words, numbers, runs of words and bytes."""
    draw = random.Random(seed)
    pieces = list(draw.choice(_PIECES))
    for _ in range(draw.choice([1, 1, 1, 2, 3, 6])):
        start, other = draw.randrange(len(pieces)), draw.choice(_PIECES)
        span, borrowed = draw.randrange(1, 30), draw.randrange(len(other))
        numbers = [i for i, x in enumerate(pieces) if x[-1:].isdigit()] or [start]
        names = [i for i, x in enumerate(pieces) if x.isidentifier()] or [start]
        match draw.randrange(8):
            case 0 | 1:
                pieces[draw.choice(numbers)] = draw.choice(_NUMBERS)
            case 2:
                pieces[draw.choice(names)] = pieces[draw.choice(names)]
            case 3 | 4:
                new = draw.choice(draw.choice([_WORDS, _ODD]))
                pieces[start : start + draw.randrange(2)] = [new]
            case 5:
                pieces[start : start + span] = ["".join(other[borrowed:][: draw.choice([0, span])])]
            case 6:
                pieces[start] = "".join(pieces[start:][: span % 6]) * draw.choice([2, 30, 1500])
            case 7:
                lines = "".join(pieces).splitlines(keepends=True) or [""]
                line = draw.choice(draw.choice([lines, "".join(other).splitlines(keepends=True)]))
                lines.insert(draw.randrange(len(lines) + 1), line)
                pieces = lines
    content = bytearray("".join(pieces).encode()[:2_000_000])
    if content and draw.random() < 0.05:
        content[draw.randrange(len(content))] = draw.randrange(256)
    return bytes(content[: draw.randrange(len(content) + 1)] if draw.random() < 0.03 else content)


def outcome(seed, path):
    """Whether the file is read or refused. Other exceptions, and misplaced errors, are raised."""
    path.write_bytes(content := damaged(seed))
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            warnings.simplefilter("ignore", ts.TsjaxWarning)
            at = ("first", "estimation")[seed % 2]
            ts.DSGE.from_mod(path, defines={"share": 0.5, "twice": 1}, at=at)
    except ts.ModFileError as error:
        if not (1 <= error.line <= len(content.splitlines()) + 1 and error.column >= 1):
            raise
        return "refused"
    return "read"


class Hang(BaseException):
    """The reader must not take it for a fault of the file."""


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=60, help="how long to go on")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options, counts = parser.parse_args(), collections.Counter()

    def give_up(*_):
        raise Hang

    signal.signal(signal.SIGPROF, give_up)
    with tempfile.TemporaryDirectory() as folder:
        end = time.monotonic() + options.seconds
        for seed in itertools.takewhile(
            lambda _: time.monotonic() < end, itertools.count(options.first)
        ):
            signal.setitimer(signal.ITIMER_PROF, HANG)
            try:
                counts[outcome(seed, Path(folder) / "m.mod")] += 1
            except (Exception, Hang):
                counts["failed"] += 1
                print(f"Seed {seed}:", traceback.format_exc(limit=-3), sep="\n", flush=True)
        signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{counts.total():,} files: {dict(counts)}")
    raise SystemExit(counts["failed"] > 0)


if __name__ == "__main__":
    main()
