"""What a release's manual promises, read from its two reference pages."""

import re


def _sections(page, level):
    """The text under each heading, down to this level."""
    parts = re.split(rf"(?m)^#{{2,{level}}} (.*)$", page)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def _rows(text, *headings):
    """The cells of the tables whose first column has one of these headings."""
    for table in re.findall(rf"(?m)^\| (?:{'|'.join(headings)}) \|.*\n.*\n((?:\|.*\n?)+)", text):
        yield from ([cell.strip(" `") for cell in row.split("|")[1:]] for row in table.splitlines())


def names(page):
    """For each name of python.md: its signature, and its members with theirs."""
    found = {}
    for heading, text in _sections(page, 3).items():
        if heading.startswith("`"):
            name = heading.strip("`")
            signature = re.search(rf"(?m)^    pyrel\.{name}(\(.*\))$", text)
            members = [row[0] for row in _rows(text, "Attribute", "Member")]
            found[name] = {"signature": signature and signature[1], "members": members}
    return found


def options(page):
    """For each command of options.md, and each kind of table in a study: its options, with the defaults as shown."""
    found = {}
    for heading, text in _sections(page, 2).items():
        own = {
            row[0].partition("`")[0]: row[1] if "| Default |" in text else "" for row in _rows(text, "Option", "Key")
        }
        named = re.findall(r"`(--[\w-]+|[A-Z]+)`", text.strip().splitlines()[0])
        if "It takes all options of" in text:
            own = {key: value for key, value in found["assign"].items() if key not in named} | own
        elif "It shares these options" in text:
            own = {key: value for key, value in found["assign"].items() if key in named} | own
        found[re.search("`(.*)`", heading)[1]] = own
    return found
