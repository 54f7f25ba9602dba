"""Sphinx's configuration. `make docs` builds the site in build/docs."""

import inspect
import pkgutil
import re
from typing import ClassVar

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.ext.napoleon import GoogleDocstring
from sphinx.util.docutils import SphinxDirective

import pyomo_bilinear

project = html_title = "pyomo-bilinear"
release = pyomo_bilinear.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_math_renderer, html_show_copyright = "furo", "mathml", False
default_role = "literal"  # so that backticks in a docstring mean code, as they do in Markdown
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # the notebooks store their output, and the tests run them
autodoc_member_order, autodoc_typehints = "bysource", "none"
add_module_names, napoleon_use_ivar = False, True


class Docstring(SphinxDirective):
    """This shows the docstring of a solver or a transformation without its private class name."""

    required_arguments: ClassVar = 1

    def run(self):
        text = inspect.getdoc(pkgutil.resolve_name(self.arguments[0]))
        marked_up = str(GoogleDocstring(text, self.config))
        # Outside a function's entry, Sphinx would print a field's kind beside its name.
        return self.parse_text_to_nodes(re.sub(r"(?m)^:(param|keyword) ", ":", marked_up))


def write_mathml(translator, node):
    """Browsers draw MathML themselves, so the site needs no script from elsewhere."""
    is_block = isinstance(node, nodes.math_block)
    formula = tex2mathml(node.astext(), as_block=is_block)
    if is_block:  # The padding leaves room for subscripts, which would bring a scroll bar.
        formula = f'<div class="math-wrapper" style="padding: 0.4em 0">{formula}</div>'
    translator.body.append(formula)
    raise nodes.SkipNode


def setup(app):
    app.add_directive("docstring", Docstring)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
