"""A preview's answers, in its form. Each is written as OPTION=VALUE."""

from slotcall.app.web.forms import Form
from slotcall.features.exchange.sheets.options import SKIP, Options, Report

_SEVERAL = ("column", "value", "same_person", "other_person")
_SINGLE = ("dates", "swapped_dates", "lengths", "least_urgent")


def posted(form: Form, last: Report) -> Options:
    """The form has all that was remembered, so what staff have unticked stays off."""
    remapped = (
        each
        for each in form.texts("column")
        if each.partition("=")[2] != last.columns.get(each.partition("=")[0], "")
    )
    several = {name: list[str]() for name in _SEVERAL}
    single = {}
    for option, _, value in (each.partition("=") for each in form.texts("answer")):
        if option in _SEVERAL:
            several[option].append(value)
        elif option in _SINGLE:
            single[option] = value
    several["column"] += remapped
    return form.parse(Options, preview=True, afresh=bool(last.headers), **several, **single)


def given(options: Options, report: Report) -> dict[str, str]:
    """Each in words."""
    choices, found = report.choices, {}
    for each in choices.column:
        field, _, header = each.partition("=")
        what = "record number" if field == "mrn" else field.replace("_", " ")
        found[f"column={each}"] = f"{header or 'No column'} gives the {what}"
    for each in choices.value:
        theirs, _, ours = each.partition(":")[2].rpartition("=")
        meaning = {SKIP: "its rows are skipped", "": "is left out"}.get(ours, f"means {ours}")
        found[f"value={each}"] = f"“{theirs}”{':' * (ours == SKIP)} {meaning}"
    if least := choices.least_urgent:
        found[f"least_urgent={least}"] = (
            f"Priority 1 is the {'least' if least == 1 else 'most'} urgent"
        )
    if choices.lengths:
        found[f"lengths={choices.lengths}"] = f"Lengths are in {choices.lengths}"
    if (swapped := choices.swapped_dates) is not None:
        found[f"swapped_dates={swapped}"] = (
            f"Days and months are {'' if swapped else 'not '}swapped back"
        )
    found |= {f"same_person={n}": f"{n} is the same person" for n in options.same_person}
    return found | {f"other_person={n}": f"{n} is a different person" for n in options.other_person}


def is_needed(report: Report) -> bool:
    """A program may leave the way that priorities run to its default. Staff are here to say."""
    return any(each.startswith("least_urgent") for q in report.questions for each in q.answers)
