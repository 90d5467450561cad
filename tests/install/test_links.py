"""Each link of the manual leads somewhere, in the source tree and once it is installed."""
import re

from support.process import ROOT


def prose_of(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.S | re.M)


def anchors_of(page):
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
            for title in re.findall(r"^#+ (.*)$", prose_of(page), re.M)}


def dead_links(top):
    dead = []
    for page in [top / "README.md", *top.glob("docs/**/*.md")]:
        for link in re.findall(r"\]\((?!https?://)([^)\s]+)\)", prose_of(page)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                dead.append(f"{page.name}: {link}")
    return dead


def test_a_dead_link_is_found(tmp_path):
    (tmp_path / "README.md").write_text("# A `b`\n[1](#a-b) [2](#c) [3](README.md) [4](gone.md)")
    assert dead_links(tmp_path) == ["README.md: #c", "README.md: gone.md"]


def test_in_the_source_tree():
    assert dead_links(ROOT) == []


def test_as_installed(installed):
    assert dead_links(installed / "share/doc/larder") == []
