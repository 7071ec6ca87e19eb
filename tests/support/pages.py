"""Read and submit pages without a browser."""

import html
import re
from html.parser import HTMLParser
from types import SimpleNamespace

PASSWORD = "a long enough password"


def words(reply):
    """A page's visible text."""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", reply.text)).split())


def csrf_token(reply):
    return re.search(r'name="csrf_token" value="(\w+)"', reply.text)[1]


class _Fields(HTMLParser):
    def __init__(self):
        super().__init__()
        self.forms, self._select = [], None

    def handle_starttag(self, tag, attrs):
        given = dict(attrs)
        if tag == "form":
            self.forms.append({})
        elif tag == "select":
            self._select = given["name"]
        elif tag == "option" and self._select:
            if "selected" in given or self._select not in self.forms[-1]:
                self.forms[-1][self._select] = [given["value"]]
        elif tag == "input" and ("checked" in given or given["type"] not in ("checkbox", "radio")):
            self.forms[-1].setdefault(given["name"], []).append(given["value"])

    def handle_endtag(self, tag):
        if tag == "select":
            self._select = None


def as_drawn(reply):
    """What a browser would send from the page's longest form."""
    parser = _Fields()
    parser.feed(reply.text)
    return max(parser.forms, key=len)


def edit(client, url, **typed):
    """Open a form, change some of its fields, and save. An empty list unticks."""
    return client.post(url, data=as_drawn(client.get(url)) | typed)


def submit(client, url, form_page="/", **fields):
    return client.post(url, data={"csrf_token": csrf_token(client.get(form_page)), **fields})


def press(client, page, label, **typed):
    """Post the form of the first button whose words begin so, as a browser would."""
    for form in re.findall(r"<form.*?</form>", page.text, re.DOTALL):
        for attributes, inside in re.findall(r"<button([^>]*)>(.*?)</button>", form, re.DOTALL):
            if words(SimpleNamespace(text=inside)).startswith(label):
                action = re.match(r'<form[^>]* action="(.*?)"', form)
                own = dict(re.findall(r'name="(.*?)" value="(.*?)"', attributes))
                url = page.url.join(html.unescape(action[1])) if action else page.url
                return client.post(url, data=as_drawn(SimpleNamespace(text=form)) | own | typed)
    raise AssertionError(f"There is no button {label}: {words(page)}")


def sign_in(client, username, password=PASSWORD, url="/sign-in"):
    return submit(client, url, "/sign-in", username=username, password=password)
