import pytest

from sae_stan.options.reading import Reading
from sae_stan.tables.inputs import Inputs


@pytest.fixture
def read(tmp_path):
    """Read text, bytes, a path or a data frame as a command would."""

    def read(source, role="data", where=(), drop_missing=False, **options):
        if isinstance(source, str | bytes):
            content, source = source, tmp_path / "área data.csv"
            source.write_bytes(content.encode() if isinstance(content, str) else content)
        return Inputs(Reading(**options), where, drop_missing).read(role, source)

    return read
