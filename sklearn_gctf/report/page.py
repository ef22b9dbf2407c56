"""Fill in the page. All that comes from the user's data is escaped by the template."""

from pathlib import Path
from typing import Any

import jinja2

from sklearn_gctf._files import replacing
from sklearn_gctf._text import visible
from sklearn_gctf._version import __version__
from sklearn_gctf.blend.naming import noun
from sklearn_gctf.blend.plan import LEAKS
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.errors import InputError
from sklearn_gctf.report import evidence, inputs, lead, words
from sklearn_gctf.report.cautions import cautions
from sklearn_gctf.report.examples import Lists, ranked_axis


def write_report(predictor: FittedPredictor, path: Path, per: Any, title: str | None, n_threads: int) -> None:
    """Write the report atomically."""
    if (profile := predictor.profile) is None:
        raise InputError("This model was saved without the facts that a report needs.", "Fit it again.")
    lists, groups = Lists(predictor, ranked_axis(predictor, per), n_threads), evidence.groups(predictor)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": lambda share: f"{100 * share:.1f}%", "joined": words.joined}
    page = environment.get_template("page.html").render(
        title=visible(str(title)) if title else lead.title_of(predictor),
        lead=lead.lead_of(predictor, groups[0]),
        leaking=[visible(side) for side, verdict in groups[0].side_verdicts.items() if verdict == LEAKS],
        side_sentences=evidence.side_sentences(groups),
        chart_of=evidence.chart_of,
        target=visible(predictor.schema.target),
        target_in_words=inputs.target_in_words(predictor, profile),
        unit=inputs.unit(predictor),
        hidden="link" if predictor.task.has_links else "value",
        depths=inputs.depths(predictor),
        sides=inputs.sides(predictor, profile),
        baseline=evidence.baseline_in_words(predictor),
        hidden_part=lead.hidden_part_in_words(predictor),
        has_all_evidence=predictor.data is not None,
        is_distributed=predictor.tally is not None,
        repeats=predictor.schema.repeats,
        groups=groups,
        ranked=noun(lists.mode),
        examples=lists.examples(),
        cautions=cautions(predictor, groups, lists),
        version=__version__,
    )
    with replacing(path) as stream:
        stream.write(page.encode())
