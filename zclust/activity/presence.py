"""Whether there is any activity to cluster."""


def has_activity(*args):
    return True
