"""The list of rules against the code that it names, and against the manual's hazard table."""

import importlib
import re
from operator import attrgetter
from pathlib import Path

from eyecell.control.safety import rules

ROOT = Path(__file__).parents[3]
RULES = [rule for group in rules.ALL for rule in group]


def hazard_table():
    page = (ROOT / "docs/safety.md").read_text(encoding="utf-8").partition("## Hazards")[2].partition("\n## ")[0]
    rows = [line.split(" | ") for line in page.splitlines() if line.startswith("| ")][1:]
    return [(re.findall(r"`(\w+)`", row[1]), re.findall(r"`(test_\w+)…?`", row[2])) for row in rows]


def test_a_rule_without_a_check_names_code_that_exists():
    for rule in RULES:
        module, _, name = rule.applied_by.partition(":")
        assert callable(rule.check or attrgetter(name)(importlib.import_module(f"eyecell.{module}"))), rule.name


def test_the_hazard_table_has_every_rule_and_names_tests_that_exist():
    tests = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert {name for names, _ in hazard_table() for name in names} == {rule.name for rule in RULES}
    for names, cited in hazard_table():
        assert cited or not names
        assert [test for test in cited if f"def {test}" not in tests] == []
