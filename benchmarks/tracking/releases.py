"""An asv plugin, which makes asv take its tags from benchmarks/releases.txt and not from git."""

from pathlib import Path

from asv.plugins.git import Git
from asv.util import ProcessError, UserError

LIST = Path(__file__).parents[1] / "releases.txt"


class Releases(Git):
    dvcs = "git with releases"

    def get_tags(self):
        """The releases and HEAD: `asv run RELEASES` times them, and the site marks them."""
        lines = [line.split() for line in LIST.read_text().splitlines() if line[:1].isdigit()]
        for version, commit in lines:
            try:
                self._run_git(["cat-file", "-e", commit], display_error=False, dots=False)
            except ProcessError:
                raise UserError(
                    f"this clone lacks release {version}; run git fetch --unshallow"
                ) from None
        tags, head = dict(lines), self.get_hash_from_name("HEAD")
        return tags if head in tags.values() else tags | {"HEAD": head}

    def get_hashes_from_range(self, range_spec):
        """asv's own TAGS would store results under a tag's name, which the site leaves out."""
        if range_spec == "RELEASES":
            return list(self.get_tags().values())[::-1]
        return super().get_hashes_from_range(range_spec)
