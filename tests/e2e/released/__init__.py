"""What each release stored and showed, which every later one must keep. capture.py writes it to golden/RELEASE/."""
from pathlib import Path

GOLDEN = Path(__file__).parents[1] / "golden"
RELEASES = sorted(path.name for path in GOLDEN.iterdir() if path.is_dir())
