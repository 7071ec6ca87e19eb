"""Read and submit pages without a browser."""

import html
import re

PASSWORD = "a long enough password"


def words(reply):
    """A page's visible text."""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", reply.text)).split())


def csrf_token(reply):
    return re.search(r'name="csrf_token" value="(\w+)"', reply.text)[1]


def hidden_fields(reply):
    fields = {}
    for name, value in re.findall(r'type="hidden" name="(.+?)" value="(.*?)"', reply.text):
        fields.setdefault(name, []).append(html.unescape(value))
    return fields


def submit(client, url, form_page="/", **fields):
    return client.post(url, data={"csrf_token": csrf_token(client.get(form_page)), **fields})


def sign_in(client, username, password=PASSWORD, url="/sign-in"):
    return submit(client, url, "/sign-in", username=username, password=password)
