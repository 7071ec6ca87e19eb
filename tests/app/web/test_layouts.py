import pytest
from jinja2 import ChoiceLoader, DictLoader, TemplateAssertionError

from slotcall.app.web.templating import environment

PAGE = '{% extends "layout.html" %}{% block content %}{{ groups }}{% endblock %}'
CONTENT = "{% block content %}{% endblock %}"


def draw(layout):
    own = DictLoader({"page.html": PAGE, "layout.html": layout})
    pages = environment.overlay(loader=ChoiceLoader([own, environment.loader]))
    return pages.get_template("page.html").render(groups="the page's own").strip()


@pytest.mark.parametrize(
    "layout",
    [
        "{% set groups = 1 %}" + CONTENT,
        "{% set groups %}1{% endset %}" + CONTENT,
        "{% if false %}{% elif true %}{% set groups = 1 %}{% endif %}" + CONTENT,
        '{% import "lists.html" as groups %}' + CONTENT,
        '{% from "lists.html" import tab as groups %}' + CONTENT,
        "{% macro groups() %}{% endmacro %}" + CONTENT,
        "{% with groups = 1 %}{% block content scoped %}{% endblock %}{% endwith %}",
    ],
)
def test_a_layout_that_could_hide_a_pages_variable_is_refused(layout):
    with pytest.raises(TemplateAssertionError, match=r"layout\.html could hide .* line 1"):
        draw(layout)


@pytest.mark.parametrize(
    "layout",
    [
        "{% with %}{% set groups = 1 %}" + CONTENT + "{% endwith %}",
        "{% block main %}{% set groups = 1 %}" + CONTENT + "{% endblock %}",
    ],
)
def test_a_layouts_own_names_stay_its_own(layout):
    assert draw(layout) == "the page&#39;s own"


def test_every_template_compiles():
    assert len([environment.get_template(name) for name in environment.list_templates()]) > 90
