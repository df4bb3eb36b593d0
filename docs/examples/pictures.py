"""Redraw the pictures of the guides from their own code: python docs/examples/pictures.py."""

import re
from pathlib import Path

from matplotlib import pyplot

_CODE_OR_PICTURE = re.compile(r"^```python\n(.*?)^```|^!\[.*?\]\((.*?)\)", re.DOTALL | re.MULTILINE)

pyplot.switch_backend("Agg")
pyplot.rcParams.update({"figure.figsize": (6.4, 3.6), "figure.constrained_layout.use": True})
for page in sorted(Path(__file__).parents[1].glob("guides/*.md")):
    names, text = {}, page.read_text(encoding="utf-8")
    for code, picture in _CODE_OR_PICTURE.findall(text) if "![" in text else ():
        if code:
            exec(code, names)
        elif pyplot.get_fignums():  # Others have scripts of their own.
            pyplot.savefig(page.parent / picture, dpi=110)
            pyplot.close("all")
