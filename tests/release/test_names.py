from tests.release.names import present, promised


def test_every_released_name_and_flag_is_still_there():
    assert sorted(promised() - present()) == []


def test_new_ones_are_recorded():
    assert sorted(present() - promised()) == [], "run `make baseline`"
