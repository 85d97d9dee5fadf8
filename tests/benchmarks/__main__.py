"""`python -m tests.benchmarks [WORD ...]`: reproc beside its peers, a process per row."""

import argparse
import multiprocessing
import os
import pkgutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path

from tests.benchmarks.harness import Workspace, measure_row

HEADER = "| work | beside | ratio | target | reproc | peer | peak MB | answers |\n" + "|---" * 8


def all_rows():
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = [import_module(f"tests.benchmarks.{n}") for n in names if n.startswith("rows_")]
    return [(m.__name__, n, row) for m in modules for n, row in enumerate(m.ROWS)]


def line(row, found):
    missed = " (missed)" if row.target and found["ratio"] < row.target else ""
    target = f"{row.target:g}×{missed}" if row.target else "–"
    return (
        f"| {row.name} | {row.beside} | {found['ratio']:.2f}× | {target} "
        f"| {found['ours_s']:.3g} s | {found['peer_s']:.3g} s "
        f"| {found['ours_mb']:.0f} / {found['peer_mb']:.0f} "
        f"| {'agree' if found['checked'] else 'other algorithm'} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only rows whose name holds one of these")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    folder = os.environ.get("REPROC_SAMPLE_DATA", "")
    samples = Path(folder).resolve() if os.path.isdir(folder) else None
    print("Real data." if samples else "SYNTHETIC data: REPROC_SAMPLE_DATA names no folder.")
    print(HEADER + "|", flush=True)
    for module, number, row in all_rows():
        if arguments.words and not any(w.lower() in row.name.lower() for w in arguments.words):
            continue
        fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        with tempfile.TemporaryDirectory() as scratch, fresh:
            workspace = Workspace(Path(scratch), samples)
            job = fresh.submit(measure_row, module, number, workspace, arguments.repeats)
            print(line(row, job.result()), flush=True)


if __name__ == "__main__":
    main()
