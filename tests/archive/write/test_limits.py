import pytest

import fqfs


@pytest.mark.parametrize("limit", ["blocks._MAX_MODELS", "frames._LONGEST_FRAME"])
def test_what_a_reader_would_refuse_is_never_written(limit, mates, tmp_path, monkeypatch):
    monkeypatch.setattr(f"fqfs.archive.format.{limit}", 200)
    (tmp_path / "reads.fq").write_bytes(mates[0])
    with pytest.raises(fqfs.InputError, match="Compress them separately"):
        fqfs.compress(tmp_path / "reads.fq", level="fast")
    assert [path.name for path in tmp_path.iterdir()] == ["reads.fq"]
