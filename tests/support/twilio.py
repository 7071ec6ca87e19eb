"""Twilio's Messages API, with its documented status and error codes."""

import base64
import hmac
import json
from urllib.parse import parse_qsl, urlsplit

from tests.support.web import Receiver

ACCOUNT, TOKEN = "AC" + "0" * 32, "the auth token"
STATUS = {20003: 401, 20404: 404, 20429: 429, 20500: 500}


class Twilio(Receiver):
    def __init__(self):
        super().__init__()
        self.texts, self.errors = [], {}
        self.account, self.numbers = {"status": "active", "type": "Full"}, []

    def answer(self, request):
        form = dict(parse_qsl(request.body.decode()))
        credentials = base64.b64encode(f"{ACCOUNT}:{TOKEN}".encode()).decode()
        if not form:
            is_known = request.headers["Authorization"] == f"Basic {credentials}"
            return self._look_up(urlsplit(request.path)) if is_known else (401, b'{"code": 20003}')
        faults = {
            20003: request.headers["Authorization"] != f"Basic {credentials}",
            20404: request.path != f"/2010-04-01/Accounts/{ACCOUNT}/Messages.json",
            21603: not {"From", "MessagingServiceSid"} & form.keys(),
            90007: not 1 <= int(form.get("ValidityPeriod", 36_000)) <= 36_000,
            21617: len(form["Body"]) > 1600,
        }
        code = next((code for code, found in faults.items() if found), self.errors.get(form["To"]))
        if code is None:
            self.texts.append(form)
            return 201, json.dumps({"sid": "SM" + "0" * 32, "status": "queued"}).encode()
        status = STATUS.get(code, 400)
        error = {"code": code, "message": f"Cannot send to {form['To']}", "status": status}
        return status, json.dumps(error).encode()

    def _look_up(self, url):
        number = dict(parse_qsl(url.query)).get("PhoneNumber")
        owned = [{"phone_number": each} for each in self.numbers if each == number]
        found = {
            ".json": self.account,
            "/IncomingPhoneNumbers.json": {"incoming_phone_numbers": owned},
        }.get(url.path.removeprefix(f"/2010-04-01/Accounts/{ACCOUNT}"))
        return (200, json.dumps(found).encode()) if found else (404, b'{"code": 20404}')


def signature(url, fields):
    signed = url + "".join(map("".join, sorted(fields.items())))
    return base64.b64encode(hmac.digest(TOKEN.encode(), signed.encode(), "sha1")).decode()
