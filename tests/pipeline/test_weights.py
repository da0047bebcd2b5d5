import shutil

from galvanic.pipeline.weights import SHIPPED, current_weights, find_weights, using_weights


def test_a_stored_file_finds_its_weights_among_those_in_use_and_the_shipped_ones(tmp_path, monkeypatch):
    shipped = current_weights("unet")
    shutil.copy(SHIPPED / "ferst.safetensors", tmp_path / "unet.safetensors")
    monkeypatch.setenv("GALVANIC_WEIGHTS", str(tmp_path))
    own = current_weights("unet")
    assert find_weights(lambda: current_weights("unet") == own) == tmp_path
    assert find_weights(lambda: False) is None
    with using_weights(find_weights(lambda: current_weights("unet") == shipped)):
        assert current_weights("unet") == shipped != own
    assert current_weights("unet") == own


def test_a_folder_of_weights_that_is_not_there_is_named(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("GALVANIC_WEIGHTS", str(tmp_path / "typo"))
    assert current_weights("unet").path.parent == SHIPPED
    assert "typo, which is no folder" in caplog.text
