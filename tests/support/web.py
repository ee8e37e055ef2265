"""Talking to a dashboard over HTTP."""

import http.client
from contextlib import closing
from typing import NamedTuple
from urllib.parse import urlsplit

from prometheus_client.parser import text_string_to_metric_families


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str


def fetch(url, path, method="GET", **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read().decode())


def metric(url, name, **labels):
    families = text_string_to_metric_families(fetch(url, "/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    wanted = (
        each for each in samples if each.name == name and each.labels.items() >= labels.items()
    )
    return next((sample.value for sample in wanted), None)
