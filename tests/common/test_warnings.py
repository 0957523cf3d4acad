import logging
import threading

from fdsic_common.warnings import Notice, collecting, note, warn


def in_a_thread(action):
    thread = threading.Thread(target=action)
    thread.start()
    thread.join()


def test_each_warning_is_kept_once_by_every_open_block():
    with collecting() as outer:
        warn("general", "3 left")
        with collecting() as inner:
            warn("dead_tap", "tap 1")
            warn("dead_tap", "tap 1")
            note("only a habit")
    warn("late", "after the end")

    assert list(inner) == [Notice("dead_tap", "tap 1")]
    assert list(outer) == [Notice("general", "3 left"), *inner]


def test_a_devices_thread_is_heard_and_another_jobs_is_not():
    def another_job():
        with collecting():
            warn("theirs", "")

    with collecting() as ours:
        in_a_thread(another_job)
        in_a_thread(lambda: warn("from_a_driver", ""))

    assert [notice.kind for notice in ours] == ["from_a_driver"]


def test_a_script_with_no_logging_set_up_still_sees_warnings(monkeypatch, capsys):
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    with collecting():
        warn("dead_tap", "tap 1 is dead")

    assert capsys.readouterr().err == "tap 1 is dead\n"


def test_endless_warnings_of_one_kind_hide_no_other():
    with collecting() as notices:
        for count in range(300):
            warn("room_moving", str(count))
        warn("dead_tap", "")

    assert len(notices) == 101
