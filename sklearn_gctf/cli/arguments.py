"""The commands and their flags."""

import argparse
from collections.abc import Iterable
from typing import Any, NoReturn

from sklearn_gctf._version import __version__
from sklearn_gctf.data.read.columns import DUPLICATES
from sklearn_gctf.signals.base import EFFORTS

PROGRAM = "sklearn-gctf"

ROLES = "attributes", "tags", "pairs", "matrix", "similarity", "names"
KINDS = "numbers", "dates", "categories", "tags", "text"

CHOICES = {
    "role": ROLES,
    "unlisted": ("zero", "missing"),
    "duplicates": DUPLICATES,
    "graph": ("directed", "undirected", "no"),
}
MEANING = {
    "ids": ("A,B", "the columns of ids. COLUMN=ENTITY says what a column lists, as in a=paper,b=paper"),
    "value": ("COLUMN", 'the column of ratings, counts or other values, or "none"; without one, each row is a link'),
    "unlisted": (None, "what a pair without a row is: zero, as for counts, or missing, as for ratings"),
    "duplicates": (None, "how several rows for one pair are merged"),
    "graph": (None, "whether two columns list the same entities, and if so whether a link has a direction"),
    "role": (None, "what the file is"),
    "kind": ("COLUMN=KIND", f"what a column of attributes holds: {', '.join(KINDS)}"),
    "ignore": ("A,B", "columns to leave out"),
    "names": ("COLUMN", 'the column that names the entities in the output, or "none"'),
}
OF_NEW_FILES = "ids", "value", "duplicates", "role"
"""The model has settled the other meanings."""
READING = {
    "encoding": ("NAME", "by default UTF-8, UTF-16 or Windows-1252"),
    "sep": ("CHARACTER", 'the separator, or "tab" or "space"'),
    "decimal": ("{point,comma}", "the decimal mark"),
    "dates": ("{day-first,month-first}", "the order in 01/02/2024"),
    "sheet": ("NAME", "the sheet of a workbook"),
    "header": ("LINE|A,B", "the header's line, or the names of the columns if there is none"),
    "totals": ("{keep,drop}", 'what to do with rows and columns called "Total"'),
}

_EXAMPLES = f"""examples:
  {PROGRAM} fit ratings.csv --ids userId,movieId --value rating --side movies.csv --out model.npz --report report.html
  {PROGRAM} recommend model.npz --per userId -k 10 --out top.csv
  {PROGRAM} score model.npz pairs.csv --out scored.csv

With no command it runs a demo, on generated data or with --uclaf on real data."""
_FOR_ONE_FILE = "Put a file's name and a colon before the value to mean that file, as in"
_OUT = "the file to write: .csv, .tsv, .csv.gz, .xlsx or .parquet (default: standard output)"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {message}. See {self.prog} --help.\n")


def _whole(least: int) -> Any:
    def number(text: str) -> int:
        if not text.isdecimal() or not least <= int(text) < 2**32:
            raise argparse.ArgumentTypeError(f"it takes a whole number from {least}, not {text!r}")
        return int(text)

    return number


def parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    top = _Parser(
        prog=PROGRAM,
        description="Predict missing links and ratings from a table, and from side tables about its entities.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    top.add_argument(
        "--uclaf", metavar="PATH", nargs="?", const="", help="run the demo on UCLAF: at PATH, or downloaded"
    )
    commands = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary.capitalize() + ".", allow_abbrev=False)

    fit = command("fit", "learn from a table, and say how good the predictions are")
    fit.add_argument("table", help="a row for each link or rating, or a matrix with ids along its top and its side")
    fit.add_argument(
        "--side", metavar="FILE", action="extend", nargs=1, default=[], help="a side table; may be repeated"
    )
    fit.add_argument("--out", metavar="FILE", help="save the model, for recommend and score")
    fit.add_argument("--report", metavar="FILE", help="write the evidence as one web page")
    fit.add_argument("--per", metavar="A,B", help="the ids that the report's example lists are for")
    fit.add_argument("--dry-run", action="store_true", help="only show how the files are understood")
    fit.add_argument("--effort", choices=EFFORTS, default="normal", help="how long to search (default: normal)")
    fit.add_argument("--seed", metavar="N", type=_whole(0), default=0, help="of the random choices (default: 0)")
    _add_shared(fit, MEANING, "Alone, it means the main table; --kind, --ignore and --names, any with the column.")

    recommend = command("recommend", "list the best links that the data does not have yet")
    _add_serving(recommend)
    recommend.add_argument("--per", metavar="A,B", help="make a list for each of these ids (default: one list overall)")
    recommend.add_argument("-k", metavar="N", type=_whole(1), default=10, help="the length of a list (default: 10)")
    recommend.add_argument("--where", metavar="COLUMN=A,B", action="append", default=[], help="keep only these ids")
    recommend.add_argument("--include-known", action="store_true", help="rank the links of the fit too")
    recommend.add_argument("--include-self", action="store_true", help="in a graph, let an entity link to itself")
    _add_shared(recommend, OF_NEW_FILES, "Alone, it means every new file.")

    score = command("score", "add a predicted score to each row of a table of pairs")
    _add_serving(score)
    score.add_argument("table", help="the pairs to score")
    score.add_argument(
        "--unknown", choices=("error", "average"), default="error", help="for ids never seen (default: error)"
    )
    _add_shared(score, OF_NEW_FILES, "Alone, it means the table of pairs.")
    return top


def _add_serving(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", help="a file from fit --out")
    command.add_argument(
        "--new",
        "--side",
        dest="side",
        metavar="[TABLE:]FILE",
        action="append",
        default=[],
        help="rows for new entities, in the form of one of the fit's tables; may be repeated",
    )
    command.add_argument("--out", metavar="FILE", help=_OUT)


def _add_shared(command: argparse.ArgumentParser, meanings: Iterable[str], alone: str) -> None:
    command.add_argument("--threads", metavar="N", type=_whole(1), help="(default: every core)")
    command.add_argument(
        "--match", choices=("exact", "loose"), help="whether ids that differ in case or leading zeros are one"
    )
    for title, note, flags in (
        (
            "what a file means",
            f"{_FOR_ONE_FILE} --value visits:count. {alone}",
            {name: MEANING[name] for name in meanings},
        ),
        ("how a file is read", f"{_FOR_ONE_FILE} --sep movies:tab. Alone, it means every file.", READING),
    ):
        group = command.add_argument_group(title, note)
        for name, (metavar, text) in flags.items():
            shown = metavar or "{" + ",".join(CHOICES[name]) + "}"
            group.add_argument(f"--{name}", metavar=shown, action="append", default=[], help=text)
