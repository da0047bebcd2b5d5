"""Work out a page's figures afresh and write them into it: `python docs/figures/pages.py results [NAME ...]`.

A page holds marks such as `<!-- gains -->` ... `<!-- /gains -->`. What lies between is replaced by what the function
`gains` gives, from the file here that is named for the page. A DataFrame or a Table becomes a table, a matplotlib
Figure or the Path of an SVG file becomes docs/plots/gains.svg, and anything else is text. A function that returns a
dict fills the marks `gains.key`, which is how a sentence gets its numbers.
"""

import functools
import importlib
import logging
import re
import shutil
import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from galvanic.testbed.results.report.style import rendered, styled
from galvanic.testbed.results.tables import Table

DOCS = Path(__file__).parents[1]
SHARED_CODE = {"README": "readme", "sound-card": "bench", "tables/link": "results", "tables/measurements": "channel"}
MARKED = re.compile(r"<!-- ([\w.-]+) -->.*?<!-- /\1 -->", re.DOTALL)


def rebuild(page, names):
    path = DOCS.parent / "README.md" if page == "README" else DOCS / f"{page}.md"
    code = importlib.import_module(SHARED_CODE.get(page, page).replace("-", "_"))
    made = functools.cache(lambda function: getattr(code, function)())
    marks = dict.fromkeys(mark[1] for mark in MARKED.finditer(path.read_text("utf-8")))
    for mark in marks:
        function, _, key = mark.partition(".")
        if not names or function in names:
            print(f"{page}: {mark}", flush=True)
            with styled():
                text = as_markdown(made(function)[key] if key else made(function), mark, path)
            fill(path, mark, text)  # at once, since some take an hour


def fill(path, mark, text):
    def replaced(found):
        return f"<!-- {mark} -->{text}<!-- /{mark} -->" if found[1] == mark else found[0]

    path.write_text(MARKED.sub(replaced, path.read_text("utf-8")), "utf-8")


def as_markdown(figure, mark, page):
    if isinstance(figure, Table):
        figure = pd.DataFrame(figure.rows, columns=figure.headings)
    if isinstance(figure, pd.DataFrame):
        lines = [figure.columns, ["---"] * figure.shape[1], *figure.astype(object).to_numpy()]
        return "\n" + "".join(f"\n| {' | '.join(map(str, cells))} |" for cells in lines) + "\n\n"
    if isinstance(figure, Figure | Path):
        file = DOCS / "plots" / f"{mark}.svg"
        file.parent.mkdir(exist_ok=True)
        shutil.copyfile(figure, file) if isinstance(figure, Path) else file.write_bytes(rendered(figure, "svg"))
        return f"\n\n![{re.sub(r'[._]', ' ', mark)}]({file.relative_to(page.parent).as_posix()})\n\n"
    return str(figure)


if __name__ == "__main__":
    marked = [page.stem for page in DOCS.glob("*.md") if MARKED.search(page.read_text("utf-8"))]
    pages = sorted({*SHARED_CODE, *marked})
    if len(sys.argv) < 2 or sys.argv[1] not in pages:
        sys.exit(f"name one of the pages {', '.join(pages)}.")
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    rebuild(sys.argv[1], sys.argv[2:])
