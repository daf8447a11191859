"""Reaching into decoded JSON, or a model, by dotted paths."""


def _contents(node):
    return node if isinstance(node, dict | list) else vars(node)


def edit(document, path, value):
    """Set a value, or pass the old one through a function."""
    *steps, last = (int(step) if step.isdigit() else step for step in path.split("."))
    for step in steps:
        document = _contents(document)[step]
    document = _contents(document)
    document[last] = value(document[last]) if callable(value) else value


def leaves(node, path=""):
    """The path of every number."""
    if isinstance(node, dict | list):
        for key, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield from leaves(value, f"{path}.{key}" if path else key)
    elif isinstance(node, int | float):
        yield path
