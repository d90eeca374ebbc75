"""Run every side-by-side comparison, or the named ones, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

topics = sorted(
    path.stem
    for path in Path(__file__).parent.glob("*.py")
    if "\ndef main(" in path.read_text("utf-8")
)
if unknown := set(sys.argv[1:]) - set(topics):
    sys.exit(f"unknown: {', '.join(sorted(unknown))}; choose from {', '.join(topics)}")
failed = False
for topic in sys.argv[1:] or topics:
    print(f"\n## {topic}", flush=True)
    failed |= subprocess.run([sys.executable, "-m", f"benchmarks.compare.{topic}"]).returncode != 0
sys.exit(failed)
