"""A program written against a release keeps working."""

from tests.promises.interface import current, pinned


def test_no_public_name_is_lost_or_added_unseen():
    now = current()
    assert not pinned() - now, "These are promised, and must stay."
    assert not now - pinned(), "Promise these with `python -m tests.promises.interface`."
