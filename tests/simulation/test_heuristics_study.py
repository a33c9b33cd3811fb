import ast
import importlib.util
from pathlib import Path

import pytest

from analysis.validation.heuristics.switches import SWITCHES, edited


@pytest.mark.parametrize("switch", SWITCHES, ids=lambda switch: switch.name)
def test_each_switch_still_edits_its_heuristic(switch):
    source = Path(importlib.util.find_spec(switch.module).origin).read_text("utf-8")
    tree = edited(source, switch)
    del tree.body[1:3]  # the mark that keeps the kernels' caches apart
    assert ast.unparse(tree) != ast.unparse(ast.parse(source))


def test_the_manual_has_a_row_for_each_heuristic():
    page = (Path(__file__).parents[2] / "docs/heuristics.md").read_text("utf-8")
    assert [each.heuristic for each in SWITCHES if f"| {each.heuristic} |" not in page] == []
