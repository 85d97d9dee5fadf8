"""Decides what is drawn of each step, within a bound on the cost."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from reproc.report.figures import Section
from reproc.report.gauges import add_left_out, add_station_series
from reproc.report.history import history_picture
from reproc.report.products import product_pictures
from reproc.report.sampling import Result, is_spatial, is_too_large, most_telling, outline, spread
from reproc.report.scores import add_scores
from reproc.report.summaries import add_summaries
from reproc.report.wet_case import wet_case

MOST_VARIANTS = 8  # of one swept step
MOST_PICTURES = 60  # after these, each further step gets one brief variant


def output_sections(results: Sequence[Result]) -> list[Section]:
    by_name: dict[str, list[Result]] = {}
    for result in results:
        if result.formats or result.use == "cross_validate":
            by_name.setdefault(result.name, []).append(result)
    sections: list[Section] = []
    compared = set()  # several verify steps often score the same pair
    for name, variants in by_name.items():
        spent = sum(len(section.pictures) for section in sections) >= MOST_PICTURES
        section = Section(name, variants[0].use)
        with _failure_noted(section):
            _fill(section, variants, spent)
            pair = tuple(source.name for source in variants[0].inputs.values())
            if section.use == "verify" and not spent and pair not in compared:
                compared.add(pair)
                section.pictures += filter(None, [wet_case(variants)])
        sections.append(section)
    return sections


@contextmanager
def _failure_noted(section: Section) -> Iterator[None]:
    """A figure must not cost a finished run its report."""
    try:
        yield
    except Exception as error:
        section.notes.append(f"This could not be drawn ({type(error).__name__}: {error}).")


def _fill(section: Section, variants: Sequence[Result], spent: bool) -> None:
    data = outline(variants[0])
    if section.use == "cross_validate":
        add_left_out(section, variants)
    elif is_spatial(data):
        _add_maps(section, variants, spent)
    elif "station" in data.dims and variants[0].times is not None:
        for result in spread(variants, 1 if spent else 3):
            add_station_series(section, result)
    else:
        add_scores(section, variants)
        if most_telling(data):
            add_summaries(section, spread(variants, 1 if spent else MOST_VARIANTS), brief=True)


def _add_maps(section: Section, variants: Sequence[Result], spent: bool) -> None:
    shown = spread(variants, 1 if spent else MOST_VARIANTS)
    if len(shown) < len(variants):
        section.notes.append(f"{len(shown)} of {len(variants)} combinations are shown.")
    if any(is_too_large(outline(result)) for result in shown):
        section.notes.append("Only the middle of a grid that is too large to read is shown.")
    brief = spent or len(shown) > 1
    if shown[0].times is None:
        add_summaries(section, shown, brief)
    else:
        section.pictures += filter(None, map(history_picture, spread(shown, 2)))
        section.pictures += [drawn for result in shown for drawn in product_pictures(result, brief)]
    if not section.pictures:
        section.notes.append("No frame has data.")
