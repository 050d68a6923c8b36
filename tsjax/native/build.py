"""Compiles the kernels in `src/`: one shared library for each instruction set.

Installation runs this, and so it imports nothing of tsjax, whose dependencies an isolated build
doesn't have. After a change to the C++, run `python tsjax/native/build.py`.
"""

import argparse
import functools
import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

HERE = Path(__file__).parent
SOURCES = HERE / "src"

_FLAGS = ["-std=c++17", "-O2", "-fPIC", "-fvisibility=hidden", "-ffp-contract=fast", "-Wno-psabi"]
_FLAGS += ["-fno-math-errno"]
_WARNINGS = ["-Wall", "-Wextra", "-Werror"]
_SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-DTSJAX_SANITIZE"]
_AVX2 = ["-mavx2", "-mfma"]


class BuildError(Exception):
    """There is no compiler, or it failed."""


def instruction_sets() -> dict[str, list[str]]:
    """Those of this kind of processor, with their flags. The first runs on any such processor."""
    machine = platform.machine().lower()
    if machine in ("x86_64", "amd64"):
        avx512 = [*_AVX2, "-mavx512f", "-mavx512dq", "-mavx512vl"]
        return {"plain": [], "avx2": _AVX2, "avx512": avx512}
    return {"neon" if machine in ("aarch64", "arm64") else "plain": []}


def library_path(folder: Path, instruction_set: str) -> Path:
    return folder / f"kernels-{instruction_set}.so"


@functools.cache
def source_digest() -> str:
    """A library carries this, so that one from other sources is never used."""
    digest = hashlib.sha256()
    for path in sorted([*SOURCES.glob("*.cc"), *SOURCES.glob("*.h")]):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def build(folder: Path, flags: Sequence[str] = (), only_basic: bool = False) -> list[Path]:
    """Compile the libraries into `folder`, and return their paths."""
    compiler, sets = _find_compiler(), instruction_sets()
    common = [*compiler, *_FLAGS, *flags, "-isystem", _xla_headers()]
    common.append(f'-DTSJAX_DIGEST="{source_digest()}"')
    folder.mkdir(parents=True, exist_ok=True)
    made = []
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(os.cpu_count()) as pool:
        for name in list(sets)[: 1 if only_basic else None]:
            commands = [
                [*common, *sets[name], "-c", str(source), "-o", f"{scratch}/{source.stem}.o"]
                # The longest first, so that the cores finish together.
                for source in sorted(SOURCES.glob("*.cc"), key=lambda x: -x.stat().st_size)
            ]
            list(pool.map(_run, commands))
            # Under another name first, since a running process may have the old library mapped.
            linked = library_path(folder, f"{name}-unfinished")
            _run([*common, "-shared", *(command[-1] for command in commands), "-o", str(linked)])
            made.append(linked.replace(library_path(folder, name)))
    return made


def _find_compiler() -> list[str]:
    """The kernels use the vector extensions of GCC and Clang, which MSVC lacks."""
    given = os.environ.get("CXX")
    for command in [shlex.split(given)] if given else [["c++"], ["g++"], ["clang++"]]:
        if shutil.which(command[0]):
            return command
    raise BuildError(f"No C++ compiler was found{f' as {given}' if given else ''}.")


def _xla_headers() -> str:
    """Where `jax.ffi.include_dir()` points, without importing JAX."""
    if (package := importlib.util.find_spec("jaxlib")) is None or package.origin is None:
        raise BuildError("jaxlib, whose headers the kernels need, is not installed.")
    return str(Path(package.origin).parent / "include")


def _run(command: list[str]) -> None:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise BuildError(f"{shlex.join(command)}\n{done.stderr}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--basic", action="store_true", help="only the first instruction set")
    parser.add_argument("--out", type=Path, default=HERE, help="default: inside the package")
    parser.add_argument("--strict", action="store_true", help="treat warnings as errors")
    parser.add_argument("--sanitize", action="store_true", help="check memory and arithmetic")
    parser.add_argument("--lanes", type=int, choices=[2, 4, 8], help="emulate this vector width")
    options = parser.parse_args()
    flags = _WARNINGS * options.strict + [*_SANITIZERS, "-O1", "-g1"] * options.sanitize
    flags += [f"-DTSJAX_LANES={options.lanes}"] * bool(options.lanes)
    try:
        build(options.out, flags, options.basic)
    except BuildError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
