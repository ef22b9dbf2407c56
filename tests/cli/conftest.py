import pytest

from tests.cli.shop import write_shop


@pytest.fixture
def folder(tmp_path, monkeypatch):
    write_shop(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path
