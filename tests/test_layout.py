"""A name that is searched for leads to one place."""

import re
from collections import Counter
from pathlib import Path

import sae_stan


def test_no_class_name_is_used_twice():
    sources = [path.read_text(encoding="utf-8") for path in Path(sae_stan.__file__).parent.rglob("*.py")]
    names = Counter(name for source in sources for name in re.findall(r"^class (\w+)", source, re.MULTILINE))
    assert names["Fit"] == 1 and [name for name, count in names.items() if count > 1] == []
