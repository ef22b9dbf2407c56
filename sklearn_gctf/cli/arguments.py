"""The commands and their flags."""

import argparse
from collections.abc import Iterable
from typing import Any, NoReturn

from sklearn_gctf._version import __version__
from sklearn_gctf.data.encoding.columns import KINDS
from sklearn_gctf.signals.base import EFFORTS
from sklearn_gctf.understanding.flags import CHOICES, MATCHES, MEANING, OF_LATER_FILES, READING, ROWS, as_flag

PROGRAM = "sklearn-gctf"

# For each flag that describes a file: what its value looks like, unless it has choices, and what it says.
_HELP = {
    "ids": ("A,B", "the columns of ids. COLUMN=ENTITY says what a column lists, as in a=paper,b=paper"),
    "value": ("COLUMN", 'the column of ratings, counts or other values, or "none"; without one, each row is a link'),
    "time": ("COLUMN", "when each row happened, as dates or numbers; the model then predicts what comes next"),
    "order": ("COLUMN", "in place of --time, what orders the rows of each id of the first column"),
    "unlisted": (None, "what a pair without a row is: zero, as for counts, or missing, as for ratings"),
    "duplicates": (None, "how several rows for one pair are merged"),
    "graph": (None, "whether two columns list the same entities, and if so whether a link has a direction"),
    "role": (None, "what the file is"),
    "kind": ("COLUMN=KIND", f"what a column of attributes holds: {', '.join(KINDS)}"),
    "ignore": ("A,B", "columns to leave out"),
    "names": ("COLUMN[=IDS]", 'the column that names some entities in the output, or "none"'),
    "keep": ("CONDITION", "keep only some rows, as in 'Quantity>0', 'day<2024-03-01' or 'kind!=A,B'; may be repeated"),
    "blank_ids": (None, "whether a row without an id is an error, or is left out and counted"),
    "split": ("COLUMN=KIND", "predict the rows of this kind of event, and make a side table of each other kind"),
    "encoding": ("NAME", "by default Unicode or Windows-1252"),
    "sep": ("MARK", 'the separator, such as ";" or "::", or "tab" or "space"'),
    "quotes": ("{csv,plain}", "whether quotation marks enclose fields, or are only text"),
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
  {PROGRAM} evaluate model.npz later.csv
  {PROGRAM} update model.npz today.csv --out model.npz
  {PROGRAM} similar model.npz --of movieId -k 5

With no command it runs a demo, on generated data or with --uclaf on real data."""
_FOR_ONE_FILE = "Put a file's name and a colon before the value to mean that file, as in"
_MODEL = "a file from fit --out"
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


def _share(text: str) -> float:
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = 0
    if not 0 < share < 1:
        raise argparse.ArgumentTypeError(f"it takes a share between 0 and 1, such as 0.9, not {text!r}")
    return share


def _horizon(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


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

    _add_fit(command("fit", "learn from a table, and say how good the predictions are"))
    _add_recommend(command("recommend", "list the best links that the data does not have yet"))
    _add_score(command("score", "add a predicted score to each row of a table of pairs"))
    _add_evaluate(command("evaluate", "measure a model on rows that it has not seen, beside simple rivals"))
    _add_update(command("update", "add new rows to a model, without starting again"))
    _add_similar(command("similar", "list the entities that are most like each of some others"))
    return top


def _add_fit(fit: argparse.ArgumentParser) -> None:
    fit.add_argument(
        "table", help='a row for each link or rating, or a matrix with ids along its top and its side; "-" is stdin'
    )
    fit.add_argument(
        "--side", metavar="FILE", action="extend", nargs=1, default=[], help="a side table; may be repeated"
    )
    fit.add_argument("--out", metavar="FILE", help="save the model, for the other commands")
    _add_report(fit)
    fit.add_argument("--dry-run", action="store_true", help="only show how the files are understood")
    fit.add_argument(
        "--horizon", metavar="LENGTH", type=_horizon, help="with --time, how far ahead: 28D, 12h, or a number"
    )
    fit.add_argument("--repeats", action="store_true", help="with --time or --order, predict what comes again too")
    fit.add_argument(
        "--ordered", metavar="A,B", action="append", default=[], help="ids whose sorted labels are neighbours"
    )
    fit.add_argument("--effort", choices=EFFORTS, default="normal", help="how long to search (default: normal)")
    fit.add_argument("--seed", metavar="N", type=_whole(0), default=0, help="of the random choices (default: 0)")
    alone = "Alone, it means the main table; --kind, --ignore and --names, any with the column; --blank-ids, all."
    _add_files(fit, (*MEANING, *ROWS), alone)


def _add_recommend(recommend: argparse.ArgumentParser) -> None:
    _add_model(recommend, takes_newcomers=True)
    recommend.add_argument("--per", metavar="A,B", help="make a list for each of these ids (default: one list overall)")
    _add_length(recommend)
    _add_where(recommend)
    recommend.add_argument("--among", metavar="FILE", help="rank only these candidates: a table of pairs")
    recommend.add_argument("--lowest", action="store_true", help="list the lowest scores first, as for costs or risks")
    recommend.add_argument(
        "--reasons", metavar="N", nargs="?", const=3, type=_whole(1), help="add the rows behind each link (default: 3)"
    )
    known = recommend.add_mutually_exclusive_group()
    known.add_argument("--include-known", action="store_true", help="rank the links of the fit too")
    known.add_argument("--exclude-known", action="store_true", help="leave them out even after fit --repeats")
    recommend.add_argument("--include-self", action="store_true", help="in a graph, let an entity link to itself")
    _add_unknown(recommend)
    _add_files(recommend, OF_LATER_FILES, "Alone, it means every file.")


def _add_score(score: argparse.ArgumentParser) -> None:
    _add_model(score, takes_newcomers=True)
    score.add_argument("table", help="the pairs to score")
    score.add_argument(
        "--interval",
        metavar="LEVEL",
        nargs="?",
        const=0.9,
        type=_share,
        help="for values and counts, add the range that holds the truth with this chance (default: 0.9)",
    )
    _add_unknown(score)
    _add_files(score, OF_LATER_FILES, "Alone, it means the table of pairs.")


def _add_evaluate(evaluate: argparse.ArgumentParser) -> None:
    _add_model(evaluate)
    evaluate.add_argument("table", help="the links that came, or the true values, in the form of the main table")
    _add_length(evaluate)
    evaluate.add_argument(
        "--rival", metavar="FILE", action="append", default=[], help="another system's ids and score; may be repeated"
    )
    _add_files(evaluate, OF_LATER_FILES, "Alone, it means the table of the test.")


def _add_update(update: argparse.ArgumentParser) -> None:
    update.add_argument("model", help=_MODEL)
    update.add_argument(
        "tables", metavar="[TABLE:]FILE", nargs="+", help="new rows, in the form of one of the fit's tables"
    )
    update.add_argument("--out", metavar="FILE", required=True, help="save the model; it may be the same file")
    _add_report(update)
    _add_files(update, OF_LATER_FILES, "Alone, it means every file.")


def _add_similar(similar: argparse.ArgumentParser) -> None:
    _add_model(similar)
    similar.add_argument("--of", metavar="IDS", help="which entities (default: those of --where, or the last ids)")
    _add_length(similar)
    _add_where(similar)
    _add_common(similar)


def _add_model(command: argparse.ArgumentParser, takes_newcomers: bool = False) -> None:
    command.add_argument("model", help=_MODEL)
    if takes_newcomers:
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


def _add_report(command: argparse.ArgumentParser) -> None:
    command.add_argument("--report", metavar="FILE", help="write the evidence as one web page")
    command.add_argument("--per", metavar="A,B", help="the ids that the report's example lists are for")


def _add_length(command: argparse.ArgumentParser) -> None:
    command.add_argument("-k", metavar="N", type=_whole(1), default=10, help="the length of a list (default: 10)")


def _add_where(command: argparse.ArgumentParser) -> None:
    command.add_argument("--where", metavar="COLUMN=A,B", action="append", default=[], help="keep only these ids")


def _add_unknown(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--unknown", choices=("error", "average"), default="error", help="for ids never seen (default: error)"
    )


def _add_common(command: argparse.ArgumentParser) -> None:
    command.add_argument("--threads", metavar="N", type=_whole(1), help="(default: every core)")
    command.add_argument("--match", choices=MATCHES, help="whether ids that differ in case or leading zeros are one")


def _add_files(command: argparse.ArgumentParser, meanings: Iterable[str], alone: str) -> None:
    _add_common(command)
    for title, note, names in (
        ("what a file means", f"{_FOR_ONE_FILE} --value visits:count. {alone}", meanings),
        ("how a file is read", f"{_FOR_ONE_FILE} --sep movies:tab. Alone, it means every file.", READING),
    ):
        group = command.add_argument_group(title, note)
        for name in names:
            metavar, text = _HELP[name]
            shown = metavar or "{" + ",".join(CHOICES[name]) + "}"
            group.add_argument(as_flag(name), metavar=shown, action="append", default=[], help=text)
