"""Reading a report as a person would."""

from html.parser import HTMLParser


class Page(HTMLParser):
    """The text, the elements, and the rows of the tables under each heading."""

    def __init__(self, markup):
        super().__init__()
        self.text, self.elements, self.tables, self._cell = "", [], {}, False
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self._cell |= tag in ("td", "th")
        if tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._rows[-1].append("")

    def handle_endtag(self, tag):
        self._cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._cell:
            self._rows[-1][-1] += data
        elif self.lasttag == "h2" and data.strip():
            self._rows = self.tables.setdefault(data, [])
