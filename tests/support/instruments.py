import time

FIBRE = [1529.1, 1545.2, 1553.3]


def poll_until(driver, condition):
    batches, deadline = [], time.monotonic() + 30
    while not condition(batches):
        assert time.monotonic() < deadline
        batches += filter(None, [driver.poll()])
    return batches
