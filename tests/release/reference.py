"""Builds the API reference with pdoc, without the members that `internal.py` lists.

Run it from the root of the checkout: ``python -m tests.release.reference FOLDER``.
"""

import sys
from pathlib import Path

import pdoc
import pdoc.doc
import pdoc.render

from tests.release.internal import is_public


def build(folder):
    package = pdoc.doc.Module.from_name("fastport")
    for kind in package.classes:
        for name in list(kind.members):
            if not name.startswith("_") and not is_public(kind.obj, name):
                del kind.members[name]
    pdoc.render.configure(docformat="numpy", show_source=False)
    modules = {"fastport": package}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "fastport.html").write_text(pdoc.render.html_module(package, modules), "utf-8")
    (folder / "index.html").write_text(pdoc.render.html_index(modules), "utf-8")
    (folder / "search.js").write_text(pdoc.render.search_index(modules), "utf-8")


if __name__ == "__main__":
    build(Path(sys.argv[1]))
