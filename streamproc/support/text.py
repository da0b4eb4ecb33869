"""Words for people, wherever they are shown."""


def printable(text: str) -> str:
    r"""The text on one line, with every control character spelled out.

    >>> print(printable("caf\xe9 \x1b[2J\n"))
    café \x1b[2J\n
    """
    return "".join(letter if letter.isprintable() else letter.encode("unicode_escape").decode() for letter in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
