"""Print each lower bound in setup.cfg as an exact pin."""

import re
from pathlib import Path

requirements = (Path(__file__).parents[1] / "setup.cfg").read_text(encoding="utf-8")
for name, version in re.findall(r"^ +([\w-]+)(?:\[.*\])?>=(\S+)$", requirements, re.MULTILINE):
    print(f"{name}=={version}")
