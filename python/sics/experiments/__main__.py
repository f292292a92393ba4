"""The command line of the studies."""

import argparse
import sys
from contextlib import ExitStack

from joblib import parallel_config

from sics._errors import InputError
from sics._runtime.extras import import_extra
from sics.experiments._catalogue import STUDIES, run


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m sics.experiments",
        description="Run one of the paper's studies. A stopped run resumes where it left off.",
        epilog="studies:\n" + "\n".join(f"  {n:<13}{s.description}" for n, s in STUDIES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("name", choices=STUDIES, metavar="NAME")
    parser.add_argument("--replicates", type=int, help="default: the paper's count")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", default="results", help="folder for the table and the figure")
    parser.add_argument("--quick", action="store_true", help="a few settings and replicates")
    parser.add_argument("--jobs", type=int, help="processes; default: one per core")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    options = vars(parser.parse_args(arguments))
    jobs, scheduler = options.pop("jobs"), options.pop("scheduler")
    try:
        with ExitStack() as stack:
            if scheduler:
                stack.enter_context(import_extra("distributed").Client(scheduler))
                stack.enter_context(parallel_config(backend="dask"))
            else:
                stack.enter_context(parallel_config(n_jobs=jobs or (1 if options["quick"] else -1)))
            table = run(**options)
    except (InputError, ImportError, OSError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("Stopped. Run the same command to resume.")
    print(f"Wrote {table} and {table.with_suffix('.png')}")


if __name__ == "__main__":
    main()
