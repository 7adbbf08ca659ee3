import re
from pathlib import Path

from protocol_specs import generate

ROOT = Path(__file__).parent.parent


def test_the_message_schemas_are_current():
    assert generate.PAGE.read_text() == generate.render(), "run: python -m protocol_specs.generate"


def test_the_tables_of_policy_rules_are_current():
    assert generate.RULES_PAGE.read_text() == generate.render_rules(), "run: python -m protocol_specs.generate"


def test_every_purpose_is_specified_by_hand():
    pages = "".join(page.read_text() for page in generate.PAGE.parent.glob("*.md") if page != generate.PAGE)
    assert [purpose.key for purpose in generate.purposes() if f"`{purpose.key}`" not in pages] == []


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("protocol_specs/*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\(([^):#]+)[)#]", page.read_text())]
    assert links and [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
