"""Words for why bits were dropped, for a report's `detail`."""

_UNRELATED_QBER = 0.33


def describe_loss(is_whole: bool, is_inverted: bool, qber: float | None) -> str:
    subject = "the key" if is_whole else "what was dropped"
    if is_inverted:
        return f"{subject} looks inverted: most bits that were compared differ"
    if qber is not None and qber < _UNRELATED_QBER:
        return f"{subject} is too noisy (a QBER of about {qber:.0%})"
    rate = ", inverted" if qber is None else f" (a QBER of about {qber:.0%})"
    return f"{subject} is too noisy{rate}, unrelated, shifted or in another bit order"
