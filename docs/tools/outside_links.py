"""A hook for MkDocs. Pages link to files outside docs/, as a code host allows, so the site gets a copy of each."""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
COPIES = "repository"
LINK = re.compile(r"(?<=\]\()[^)#:\s]+(?=[)#])")


def on_files(files, config):
    waiting = [target for page in files.documentation_pages() for target in targets(Path(page.abs_src_path))]
    while waiting:
        target = waiting.pop()
        if not is_copied(target) or files.get_file_from_path(place(target)):
            continue
        if target.is_dir():
            children = sorted(child for child in target.iterdir() if not child.name.startswith((".", "_")))
            content = f"# {target.name}/\n\n" + "".join(f"- [{child.name}]({child.name})\n" for child in children)
            waiting += children
        else:
            content = target.read_bytes()
            waiting += targets(target) if target.suffix == ".md" else []
        files.append(File.generated(config, place(target), content=content, inclusion=InclusionLevel.NOT_IN_NAV))


def on_page_markdown(markdown, page, **_):
    here = Path(page.file.src_uri)
    folder = (ROOT.joinpath(*here.parts[1:]) if here.parts[0] == COPIES else DOCS / here).parent

    def moved(link):
        target = (folder / link[0]).resolve()
        is_known = is_copied(target) or (target.is_file() and target.is_relative_to(DOCS))
        # Any other stays, for the strict build to report.
        return Path(os.path.relpath(place(target), here.parent)).as_posix() if is_known else link[0]

    return LINK.sub(moved, markdown)


def targets(page):
    return [(page.parent / link).resolve() for link in LINK.findall(page.read_text(encoding="utf-8"))]


def is_copied(target):
    return target.exists() and ROOT in target.parents and not target.is_relative_to(DOCS)


def place(target):
    """Its path in the site."""
    if target.is_relative_to(DOCS):
        return target.relative_to(DOCS).as_posix()
    return (COPIES / target.relative_to(ROOT) / ("index.md" if target.is_dir() else "")).as_posix()
