"""How Sphinx builds the manual: `make docs`. The site needs no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.addnodes import pending_xref

import fastnlsw

project, release = "fastnlsw", fastnlsw.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "D"  # Dashes only, since quotes here mostly hold names to type.
highlight_language = "text"

default_role = "py:obj"
add_module_names = False
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"fastnlsw {release}"
html_static_path, html_css_files = ["static"], ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # A browser cannot fetch the excerpts from local files.

#: The names that the manual gives to instances, and the classes that define their members.
INSTANCES = {
    "solution": (fastnlsw.Solution, fastnlsw.State),
    "stepper": (fastnlsw.Stepper,),
    "wave": (fastnlsw.StandingWave,),
    "grid": (fastnlsw.Grid,),
}


def write_mathml(writer, node):
    """Write a formula as MathML, which browsers draw themselves."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="math">{convert(node.astext(), display="block")}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def escape_bars(app, what, name, member, options, lines):
    """Keep reStructuredText from reading |ψ| as a substitution."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def hide_constructors(app, what, name, member, options, signature, returned):
    """Results come from the solver, so their constructors are no part of the reference."""
    is_result = member in (fastnlsw.State, fastnlsw.Solution, fastnlsw.StandingWave)
    return ("", None) if is_result else None


def lower_derivatives(app, tree, name):
    """Set the t of ψ_t as a subscript, except in code."""
    for text in list(tree.findall(nodes.Text)):
        parts = re.split(r"(?<=[ψu\u0302])_(tt?)\b", text.astext())
        if len(parts) > 1 and isinstance(text.parent, nodes.paragraph):
            kinds = nodes.Text, lambda letters: nodes.subscript(text=letters)
            text.parent.replace(text, [kinds[n % 2](part) for n, part in enumerate(parts)])


def public_name(code):
    """Return the public name with which a piece of code begins, or None.

    A plain word such as `run` or `error` may mean something else, and so needs its `nl.` prefix.
    """
    owner, name = re.match(r"(?:(\w+)\.)?(\w*)", code).groups()
    if owner in INSTANCES:
        classes = INSTANCES[owner]
        return next((f"{kind.__name__}.{name}" for kind in classes if name in vars(kind)), None)
    is_unambiguous = name == "solve" or not (name.isalpha() and name.islower())
    is_ours = owner == "nl" or (owner is None and is_unambiguous)
    return name if is_ours and name in fastnlsw.__all__ else None


def link_names(app, tree):
    """Link the public names in the text of a page to the reference."""
    for code in list(tree.findall(nodes.literal)):
        name = public_name(code.astext())
        if name and not isinstance(code.parent, nodes.reference | nodes.title | pending_xref):
            link = pending_xref(refdomain="py", reftype="obj", reftarget=f"fastnlsw.{name}")
            code.replace_self(link)
            link += code


def setup(app):
    app.connect("doctree-read", link_names)
    app.connect("doctree-resolved", lower_derivatives)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autodoc-process-docstring", escape_bars)
    app.connect("autodoc-process-signature", hide_constructors)
