import re
from pathlib import Path

import pytest
from babel.messages.extract import DEFAULT_KEYWORDS, extract_from_dir
from babel.messages.frontend import parse_mapping_cfg
from babel.messages.pofile import read_po

from slotcall.common.language import CATALOGUES
from slotcall.features.sending.delivery import send_mail
from tests.support.clinic import window
from tests.support.mail import text_of
from tests.support.pages import submit, words

ROOT = Path(__file__).parents[3]


def forms_of(text):
    return text if isinstance(text, tuple) else (text,)


@pytest.fixture(scope="module")
def in_the_source():
    with (ROOT / "babel.cfg").open() as file:
        methods, options = parse_mapping_cfg(file)
    found = extract_from_dir(
        ROOT / "slotcall", methods, options, DEFAULT_KEYWORDS | {"later": None}
    )
    return {forms_of(message)[0] for _, _, message, *_ in found}


@pytest.mark.parametrize("language", ["fr", "es"])
def test_a_catalogue_has_every_text_with_the_same_blanks(in_the_source, language):
    with (CATALOGUES / f"{language}.po").open("rb") as file:
        catalogue = read_po(file)
    messages = [each for each in catalogue if each.id]
    assert {forms_of(each.id)[0] for each in messages} == in_the_source
    for message in messages:
        for english, other in zip(forms_of(message.id), forms_of(message.string), strict=True):
            blanks = [sorted(re.findall(r"%(?:\(\w+\))?[sd]", text)) for text in (english, other)]
            assert other
            assert blanks[0] == blanks[1], english
    assert "Model-written" in catalogue.header_comment


@pytest.mark.parametrize(
    ("language", "when"), [("fr", "jeudi 6 mars 2053 à 14 h 30"), ("es", "6 de marzo de 2053")]
)
def test_mail_and_pages_are_in_the_patients_language(
    service, clinic, mailbox, visitor, language, when
):
    service.settings = service.settings.model_copy(update={"smtp_url": mailbox.url})
    referral = clinic.booked_patient(clinic.add_patient("Ada", language=language), 3, 14.5)
    clinic.open_hours(1, 9, 10)
    call = clinic.open_call()
    link = clinic.link(referral)
    pages = [visitor.get(link + path) for path in ("", "/choose", "/when", "/cancel", "/contact")]
    clinic.bid(referral, window(1, 9, 10))
    clinic.close(call)
    send_mail(service)
    letters = [f"{each['Subject']} {text_of(each)}" for each in mailbox.messages]
    assert when in words(pages[0])
    assert when in " ".join(letters[0].split())
    assert all(f'<html lang="{language}"' in page.text for page in pages)
    english = re.compile(r"\b(the|your|you|and|March|minutes? for)\b")
    assert not [text for text in [*map(words, pages), *letters] if english.search(text)]


def test_a_patient_changes_their_own_language(clinic, visitor):
    link = clinic.link(clinic.refer("Ada"))
    saved = submit(visitor, f"{link}/contact", f"{link}/contact", language="fr", channel="email")
    assert "Merci" in words(saved)
