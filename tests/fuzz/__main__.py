"""Fuzz the parsers with atheris, one after another. An input that finds a fault is kept in the output."""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import traceback
import warnings
import zoneinfo
from contextlib import suppress
from pathlib import Path

NAMES = ("text", "binary", "workbook", "study", "commands", "result")
CPU_QUOTA = "/sys/fs/cgroup"  # pandas reads it to choose its threads
LIMITS = ["-timeout=10", "-rss_limit_mb=2048", "-max_len=40000"]


class Escape(BaseException):
    """No handler of the parsers' may take it for a bad input."""


def confine(*folders):
    """From now on Python opens no socket, and outside `folders` it only reads its own code and time zones."""
    readable = (*folders, *filter(None, sys.path), sys.prefix, sys.base_prefix, *zoneinfo.TZPATH, CPU_QUOTA)

    def check(event, arguments):
        if event.startswith("socket."):
            raise Escape(event)
        if event == "open" and not isinstance(arguments[0], int):
            path, writes = Path(os.fsdecode(arguments[0])), arguments[2] & (os.O_WRONLY | os.O_RDWR)
            if not any(map(Path(os.path.abspath(path)).is_relative_to, folders if writes else readable)):
                raise Escape(path)

    sys.dont_write_bytecode = True
    sys.addaudithook(check)


def fuzz(name, seconds, output, folder):
    import arch  # noqa: F401  (now, since it has matplotlib read its cache of fonts)
    import atheris

    with atheris.instrument_imports(include=["fastport"], enable_loader_override=False):
        from tests.fuzz import mutations, seeds, targets

    (corpus := output / name).mkdir(parents=True, exist_ok=True)
    targets.furnish(folder)
    with warnings.catch_warnings(action="ignore"):
        for number, seed in enumerate(getattr(seeds, name)(folder)):
            (corpus / f"seed-{number}").write_bytes(seed)
    places = set()

    def attempt(data):
        """It goes on after a fault, and keeps the first input for each place."""
        try:
            targets.attempt(name, data, folder)
        except (Exception, Escape) as error:
            frames = [
                one for one in traceback.extract_tb(error.__traceback__) if "site-packages" not in one[0]
            ]
            place = f"{type(error).__name__}-{Path(frames[-1].filename).stem}-{frames[-1].lineno}"
            if place not in places:
                places.add(place)
                (output / f"fault-{name}-{place}").write_bytes(data)
                print(f"FAULT {place}: {str(error)[:200]!r}", flush=True)

    def mutate(data, most, seed):
        if (generator := random.Random(seed)).random() < (
            0.9 if name in ("study", "commands", "result") else 0.5
        ):
            with suppress(ValueError, IndexError, RecursionError):  # an earlier mutation broke the syntax
                return mutations.MUTATIONS[name](data, generator)[:most]
        return atheris.Mutate(data, most)

    confine(folder, output)
    flags = [f"-max_total_time={seconds}", f"-artifact_prefix={output}/fault-{name}-", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], str(corpus), *LIMITS, *flags], attempt, custom_mutator=mutate)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser("python -m tests.fuzz", description=__doc__)
    parser.add_argument("--target", choices=NAMES, action="append", help="by default all")
    parser.add_argument("--seconds", type=int, default=100, help="for each target")
    parser.add_argument("--output", type=Path, default=Path("build/fuzz"), help="for the corpus and faults")
    parser.add_argument("--within", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    output = options.output.resolve()
    if options.within:
        fuzz(options.target[0], options.seconds, output, options.within)
    failed = False
    for name in options.target or NAMES:  # libFuzzer ends its process
        for old in output.glob(f"fault-{name}-*"):
            old.unlink()
        with tempfile.TemporaryDirectory() as folder:
            flags = [f"--target={name}", f"--seconds={options.seconds}", f"--output={output}"]
            failed |= bool(
                subprocess.call([sys.executable, "-m", "tests.fuzz", *flags, f"--within={folder}"])
            )
        for fault in sorted(output.glob(f"fault-{name}-*")):
            failed = True
            print(fault)
    sys.exit(failed)


if __name__ == "__main__":
    main()
