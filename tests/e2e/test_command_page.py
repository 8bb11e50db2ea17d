import subprocess
import sys
from pathlib import Path

from harness import program
from harness.process import environment
from harness.versions import like_7_0

ROOT = Path(__file__).parents[2]


@like_7_0
def test_the_command_page_is_what_the_table_gives():
    command = [sys.executable, ROOT / "scripts/lib/command_page.py", program("treering")]
    page = subprocess.run(command, env=environment(None), check=True, stdout=subprocess.PIPE, text=True).stdout
    assert (ROOT / "docs/commands.md").read_text() == page, "docs/commands.md is stale: run scripts/command-page"
