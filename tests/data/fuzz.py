"""A seeded fuzzer: damaged copies of sample files must give a table or tsjax's own error.

python -m tests.data.fuzz [SECONDS [SEED]]
"""

import faulthandler
import io
import itertools
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io

from tests.data.agency_files import FILES
from tests.data.workbooks import WRITERS, archive
from tsjax.data import read_data
from tsjax.errors import TsjaxError, TsjaxWarning

HANG_SECONDS = 60
TOKENS = [
    *("", " ", ",", ";", "\t", "\n", "\n\n", '"', "-", ".", ":", "x", "0", "1", "-1", "1e999", "²"),
    *("2019", "1000", "2999", "99999999999", "2019Q1", "2019-13", "2019.1", "2019-W53", "2019-S1"),
    *("Jan", "Q4", "M13", "date", "year", "month", "day", "value", "OBS_VALUE", "flag", "id", "NA"),
    *(
        "2019-01-31 23:00",
        "31.12.2019",
        "2000-01",
        "43831",
        "#DIV/0!",
        "1,5",
        "1.5 p",
        "_____",
        "٣",
    ),
]
OPTIONS = [
    *({"frequency": x} for x in "YQMD"),
    *({"decimal": x} for x in ".,"),
    *({"day_first": x} for x in (True, False)),
    {"origin": "1960-01-01"},
    {"cells": "B1:C3"},
]


def samples():
    """The suffix and content of each file to start from."""
    texts = [text.encode() for text, *_ in FILES.values()]
    texts += [path.read_bytes() for path in sorted((Path(__file__).parent / "files").iterdir())]
    rows = [["date", "y", "x"], *([43831 + 7 * i, i / 2, "#N/A"] for i in range(4))]
    binary = [(suffix, write(rows)) for suffix, write in WRITERS.items()]
    table = pd.DataFrame({"t": pd.date_range("2020", periods=4, freq="QS"), "y": np.arange(4.0)})
    for unit, version in [("tq", 114), ("tw", 117), ("tc", 118)]:
        stamp = pd.Timestamp("2020")
        table.to_stata(
            file := io.BytesIO(), convert_dates={"t": unit}, version=version, time_stamp=stamp
        )
        binary.append(("dta", file.getvalue()))
    for form in "45":
        vectors = {"year": 2019 + np.arange(4.0), "y": np.arange(4.0)}
        scipy.io.savemat(file := io.BytesIO(), vectors, format=form)
        binary.append(("mat", file.getvalue()))
    stored = Path(__file__).parents[1] / "reference" / "matlab"
    binary.append(("mat", (stored / "v7.mat").read_bytes()))
    binary.append(
        ("m", b"year = (2019:2021)';\nraw = [1 2; 3 4; 5 NaN];\ny = 100*log(raw(:, 1));\n")
    )
    return (
        [("csv", text) for text in texts]
        + 4 * binary
        + [("mat", (stored / "v7.3.mat").read_bytes())]
    )


def mutated_text(content, rng):
    lines = content.split(b"\n")
    i, j = rng.randrange(len(lines)), rng.randrange(len(lines))
    match rng.randrange(8):
        case 0:
            del lines[i]
        case 1:
            lines.insert(i, lines[j])
        case 2:
            lines = lines[: i + 1] if rng.random() < 0.5 else lines[i:]
        case 3:
            rows = (re.split(rb"[;,\t]", line) for line in lines)
            lines = map(b";".join, itertools.zip_longest(*rows, fillvalue=b""))
        case 4:
            return mutated_bytes(content, rng)
        case _:
            pieces = re.split(rb'([;,\t"<>])', lines[i])
            pieces[rng.randrange(len(pieces))] = rng.choice(TOKENS).encode()
            lines[i] = b"".join(pieces)
    return b"\n".join(lines)


def mutated_bytes(content, rng):
    at, size = rng.randrange(len(content) + 1), rng.choice([1, 1, 1, 2, 4, 16])
    new = rng.choice([rng.randbytes(size), bytes(size), b"\xff" * size, b""])
    return content[:at] if rng.random() < 0.05 else content[:at] + new + content[at + size :]


def mutated(suffix, content, rng):
    """An archive's parts are mostly damaged before packing, so that its checksums hold."""
    is_archive = content.startswith(b"PK") and rng.random() < 0.9
    parts = {"": content}
    if is_archive:
        book = zipfile.ZipFile(io.BytesIO(content))
        parts = {x: book.read(x) for x in book.namelist() if not re.search("theme|docProps", x)}
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        name = rng.choice(list(parts))
        is_text = suffix in ("csv", "m") or name.endswith(".xml")
        parts[name] = (mutated_text if is_text else mutated_bytes)(parts[name], rng)
    return archive(parts) if is_archive else parts[""]


def inputs(seed):
    """Without end: a suffix, a content and options."""
    rng, files = random.Random(seed), samples()
    while True:
        suffix, content = rng.choice(files)
        yield (
            suffix,
            mutated(suffix, content, rng),
            rng.choice(OPTIONS) if rng.random() < 0.2 else {},
        )


def check(folder, suffix, content, options):
    """Whether the input was read. Anything but a sound table or tsjax's error is raised."""
    (path := folder / f"input.{suffix}").write_bytes(content)
    try:
        with warnings.catch_warnings(action="ignore", category=TsjaxWarning):
            table = read_data(path, **options)
    except TsjaxError:
        return False
    assert table.columns.is_unique
    assert table.index.is_unique
    assert table.index.is_monotonic_increasing
    assert all(kind == np.float64 for kind in table.dtypes)
    return True


def main(seconds=10.0, seed=0):
    folder, end = Path(tempfile.mkdtemp(prefix="fuzz-")), time.monotonic() + float(seconds)
    print(f"The current input and those that fail are in {folder}", flush=True)
    tried = read = failed = 0
    for suffix, content, options in inputs(int(seed)):
        if time.monotonic() > end:
            break
        tried += 1
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        try:
            read += check(folder, suffix, content, options)
        except Exception:
            failed += 1
            (folder / f"{tried}.{suffix}").write_bytes(content)
            print(f"{tried}.{suffix} {options}\n{traceback.format_exc(-3)}", flush=True)
    faulthandler.cancel_dump_traceback_later()
    print(f"{tried:,} inputs: {read:,} read, {tried - read - failed:,} refused, {failed} crashes")
    return failed > 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
