"""A Griffe extension that prepares the docstrings for the API reference."""

import re

import griffe

CHOICES = re.compile(r'^(\w+ : )\{(".*")\}', re.MULTILINE)


class PublicCalls(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring is None:
            return
        # Public methods have numpydoc sections. The rest serve other parts of the package.
        if obj.is_function and obj.parent.is_class and "\n---" not in obj.docstring.value:
            obj.docstring = None
            return
        # Griffe would show the first of a set of choices as the default, which it need not be.
        obj.docstring.value = CHOICES.sub(
            lambda found: found[1] + found[2].replace(", ", " | "), obj.docstring.value
        )
