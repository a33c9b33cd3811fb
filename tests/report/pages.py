"""Read back what a command wrote."""

import base64
import json
from html.parser import HTMLParser
from xml.etree import ElementTree


class Page(HTMLParser):
    """The tags and the text of a folder's report.html, and the text in each of its figures."""

    def __init__(self, folder):
        super().__init__()
        self.tags, self.text, self.figures = set(), "", {}
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        attributes = dict(attrs)
        assert "href" not in attributes
        if "src" in attributes:
            kind, data = attributes["src"].split(",")
            assert kind == "data:image/svg+xml;base64"
            image = ElementTree.fromstring(base64.b64decode(data))
            self.figures[attributes["alt"]] = [each.text for each in image.findall(".//{*}text")]

    def handle_data(self, data):
        self.text += data


def summary(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads((folder / "summary.json").read_text(), parse_constant=refuse)
