import pytest

from lotfit_service import read_lots


@pytest.fixture
def read(tmp_path):
    def read(content, **keywords):
        (path := tmp_path / "data").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return read_lots(path, **keywords)

    return read
