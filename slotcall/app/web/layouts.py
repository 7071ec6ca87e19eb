"""A layout may not name anything that the pages which extend it would see.

Jinja runs a layout after its page, so a name that the layout sets outside a block replaces the
page's own, without a word. Such a layout is refused when a page that extends it is compiled.
"""

from collections.abc import Iterator
from functools import cache

from jinja2 import Environment, TemplateAssertionError, nodes
from jinja2.compiler import CodeGenerator, Frame

_NAMING = (nodes.Assign, nodes.AssignBlock, nodes.Import, nodes.FromImport, nodes.Macro)


class Compiler(CodeGenerator):
    def visit_Extends(self, node: nodes.Extends, frame: Frame) -> None:  # noqa: N802
        _require_no_leaks(self.environment, node.template.as_const())
        super().visit_Extends(node, frame)


@cache
def _require_no_leaks(environment: Environment, name: str) -> None:
    assert environment.loader
    source, path, _ = environment.loader.get_source(environment, name)
    layout = environment.parse(source)
    scoped = (block for block in layout.find_all(nodes.Block) if block.scoped)
    for leak in (*_outermost_names(layout), *scoped):
        raise TemplateAssertionError(
            f"The layout {name} could hide a page's variable at line {leak.lineno}. "
            "Keep its names inside a block or a `with`, and mark no block as `scoped`.",
            leak.lineno,
            name,
            path,
        )


def _outermost_names(parent: nodes.Node) -> Iterator[nodes.Node]:
    for node in parent.iter_child_nodes():
        if isinstance(node, _NAMING):
            yield node
        elif isinstance(node, nodes.If):  # Unlike a loop or a block, it has no scope of its own.
            yield from _outermost_names(node)
