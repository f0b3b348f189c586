"""The Python examples of the learner's pages run, and print what their comments say."""

import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("page", ["learner", "certificates", "robust", "decentralised"])
def test_a_pages_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", (DOCS / f"{page}.md").read_text(), re.S))
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.M)
    exec(code, {})
    assert promised and capsys.readouterr().out.splitlines() == promised
