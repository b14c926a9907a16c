from eyecell.core.timing import Every, Inbox


def test_an_item_is_due_at_the_step_after_its_stamp_even_if_it_arrived_early():
    inbox = Inbox()
    inbox.put(1.0, "go")
    assert inbox.take(1.0) == []
    assert inbox.take(1.01) == [(1.0, "go")]


def test_an_unstamped_item_or_one_from_another_clock_is_due_at_once():
    inbox = Inbox()
    inbox.put(0.0, "unstamped")
    inbox.put(1.7e9, "wall clock")
    assert inbox.take(5.0) == [(5.0, "unstamped"), (5.0, "wall clock")]


def test_thirty_a_second_are_picked_from_a_hundred():
    period = Every(1 / 30)
    assert sum(period.due(tick / 100) for tick in range(1000)) == 300
