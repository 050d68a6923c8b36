"""Execute the notebooks and store their outputs; or, with --small, only check that they run."""

import argparse
import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbclient
import nbformat

FOLDER = Path(__file__).parent


def execute(path: Path, small: bool) -> None:
    notebook, began = nbformat.read(path, 4), time.perf_counter()
    if small:
        # The first code cell sets the sizes, and the notebook's metadata has smaller ones.
        first = next(cell for cell in notebook.cells if cell.cell_type == "code")
        first.source += f"\n{notebook.metadata['tsjax']['small']}"
    options = {"timeout": 1800, "record_timing": False, "coalesce_streams": True}
    nbclient.execute(notebook, cwd=FOLDER, **options)
    if not small:
        drop_origins(notebook)
        nbformat.write(notebook, path)
    print(f"{path.name}: {time.perf_counter() - began:.0f} s", flush=True)


def drop_origins(notebook: nbformat.NotebookNode) -> None:
    """A warning begins with the path of a temporary file, and ends with the line that caused it."""
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                output.text = re.sub(
                    r"(?m)^\S+:\d+: (\w+Warning: .*\n)(  .*\n)?", r"\1", output.text
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", type=Path, nargs="*", help="default: all of them")
    parser.add_argument("--small", action="store_true", help="take few draws, and store nothing")
    options = parser.parse_args()
    paths = options.notebooks or sorted(FOLDER.glob("*.ipynb"))
    if options.small:  # They then compile for far longer than they run.
        os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
    with ThreadPoolExecutor(2 if options.small else 1) as pool:
        list(pool.map(execute, paths, [options.small] * len(paths)))


if __name__ == "__main__":
    main()
