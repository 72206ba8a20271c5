"""Runs the benchmarks on two threads: `python benchmarks/run.py [NAME]...`, by default W1 to W7.

The peers come with `pip install ".[bench]"`. The exit status is 1 if a target is missed.
"""

import argparse
import os
import sys


def main() -> int:
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "2")
    # pip compiles the peers' sources; an editable femfit must be free to cache its own.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    import accuracy
    import corners
    import peaks
    import pictures
    import reading
    import real
    import scaling
    import transfers
    import workloads
    from harness import compare

    studies = scaling.STUDIES | transfers.STUDIES | accuracy.STUDIES | reading.STUDIES
    studies |= pictures.STUDIES | peaks.STUDIES

    cases = workloads.CASES | real.CASES | corners.CASES
    groups = {"real": [*real.CASES], "corners": [*corners.CASES], "scaling": [*studies]}
    groups["all"] = [*studies, *cases]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join([*cases, *studies, *groups]))
    parser.add_argument("--alone", action="store_true", help="time femfit only")
    options = parser.parse_args()
    names = [name for word in options.names or workloads.CASES for name in groups.get(word, [word])]
    if unknown := set(names) - {*cases, *studies}:
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    met = [
        studies[n]() if n in studies else compare(n, cases[n](), not options.alone) for n in names
    ]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
