import pytest

from lotfit_service import read_lots
from lotfit_service.files import reading


@pytest.fixture
def read(tmp_path):
    """`read_lots` for some text or bytes. An error is worded as the command's, with flags."""

    def read(content, **keywords):
        (path := tmp_path / "data").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        try:
            return read_lots(path, **keywords)
        except ValueError:
            keywords.pop("explain", None)
            reading.read(path, print, **keywords)
            raise

    return read
