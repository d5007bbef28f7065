import threading

import pytest

from headroom.orchestrator.drivers.claims import Claims


@pytest.fixture
def released():
    return []


@pytest.fixture
def claims(released):
    return Claims(threading.Condition(), released.append)


def test_a_second_thread_waits_for_the_same_name_only(claims, released):
    def work(name):
        with claims.hold(name):
            pass

    same = threading.Thread(target=work, args=["fw"])
    with claims.hold("fw"):
        same.start()
        work("nat")
        same.join(0.1)
        assert released == ["nat"]
    same.join()
    assert released == ["nat", "fw", "fw"]


def test_an_audit_passes_over_a_held_name(claims):
    with claims.hold_if_free("fw") as first:
        with claims.hold_if_free("fw") as second:
            assert (first, second) == (True, False)
        assert "fw" in claims
    assert not claims


def test_failed_work_lets_go_of_its_name(claims, released):
    with pytest.raises(OSError, match="gone"), claims.hold("fw"):
        raise OSError("gone")
    assert "fw" not in claims
    assert released == ["fw"]
