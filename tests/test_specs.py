import re
from pathlib import Path

from protocol_specs import generate

ROOT = Path(__file__).parent.parent
SPECS = ROOT / "protocol_specs"


def test_the_message_schemas_are_current():
    assert generate.PAGE.read_text() == generate.render(), "run: python -m protocol_specs.generate"


def test_the_tables_of_policy_rules_are_current():
    assert generate.RULES_PAGE.read_text() == generate.render_rules(), "run: python -m protocol_specs.generate"


def test_the_ledger_page_lists_just_the_purposes_that_exist():
    rows = re.findall(r"^\|.+?\|(.+?)\|", (SPECS / "ledger.md").read_text(), re.MULTILINE)
    assert set(re.findall(r"`([a-z][\w.]+)`", " ".join(rows))) == {purpose.key for purpose in generate.purposes()}


def test_every_message_is_specified_by_hand():
    pages = "".join(page.read_text() for page in SPECS.glob("*.md") if page != generate.PAGE)
    assert [message.__name__ for message in generate.messages() if f"`{message.__name__}`" not in pages] == []


def test_the_index_lists_every_page():
    rows = re.findall(r"^\|.*", (SPECS / "README.md").read_text(), re.MULTILINE)
    listed = re.findall(r"\]\((\w+\.md)\)", " ".join(rows))
    assert sorted([*listed, "README.md"]) == sorted(page.name for page in SPECS.glob("*.md"))


def test_the_source_points_at_pages_that_exist():
    sources = [path for folder in ("pivot_actors", "tests", "benchmarks") for path in (ROOT / folder).rglob("*.py")]
    named = [(path, page) for path in sources for page in re.findall(r"protocol_specs/(\w+\.md)", path.read_text())]
    assert named and [(path.name, page) for path, page in named if not (SPECS / page).exists()] == []


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("protocol_specs/*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\(([^):#]+)[)#]", page.read_text())]
    assert links and [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
