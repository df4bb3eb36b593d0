"""An MkDocs hook that typesets mathematics as MathML, which browsers show with no script and no network."""

import html
import re

from latex2mathml.converter import convert

# What pymdownx.arithmatex leaves in its generic mode.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def typeset(match):
    return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")


def on_page_content(content, **_):
    return FORMULA.sub(typeset, content)
