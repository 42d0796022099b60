"""One name in Python, spelled as a flag."""


def flag(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"
