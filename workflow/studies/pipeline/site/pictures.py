"""A Sphinx extension that gives every figure alt text, and a link that opens it at full size."""

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.osutil import relative_uri


def _description(image: nodes.image) -> str:
    """Describe a notebook's figure by its bold caption, or else by its section and introduction."""
    node: nodes.Element = image
    while not isinstance(node.parent, nodes.section | nodes.document):
        caption = node.next_node(descend=False, siblings=True)
        if isinstance(caption, nodes.paragraph) and caption.next_node(nodes.strong):
            return caption.astext().replace("\n", " ")
        node = node.parent
    before = node.parent.children[: node.parent.index(node)]
    titles = [each.astext() for each in before if isinstance(each, nodes.title)]
    prose = [each.astext() for each in before if isinstance(each, nodes.paragraph)]
    opening = [text.split(". ")[0] for text in prose[:1]]
    return ". ".join(["Figure", *titles, *opening]).replace("\n", " ")


def _complete(app: Sphinx, doctree: nodes.document, page: str) -> None:
    for image in list(doctree.findall(nodes.image)):
        if not image.get("alt"):
            image["alt"] = _description(image)
        if image["uri"] in app.env.images and not isinstance(image.parent, nodes.reference):
            copy = f"_images/{app.env.images[image['uri']][1]}"
            address = relative_uri(app.builder.get_target_uri(page), copy)
            link = nodes.reference(refuri=address, internal=True)
            image.replace_self(link)
            link.append(image)


def setup(app: Sphinx) -> None:
    """Work on each page once its notebook's outputs have become images."""
    app.connect("doctree-resolved", _complete)
