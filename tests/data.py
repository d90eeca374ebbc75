from pathlib import Path

SHARED = Path(__file__).absolute().parents[2] / "shared" / "data"
