"""Reports as self-contained HTML pages."""

import base64
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from bandit_gym._io.formats import installed_versions

from .plotting import to_png


def render_page(template: str, **content: Any) -> str:
    """Fill one of the templates, with all text escaped."""
    templates = Path(__file__).with_name("templates")
    loader = jinja2.FunctionLoader(lambda name: (templates / f"{name}.html.jinja").read_text("utf-8"))
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["png"] = _inline_figure
    return environment.get_template(template).render(versions=installed_versions(), **content)


def _inline_figure(figure: Figure) -> str:
    return data_url("png", to_png(figure))


def data_url(kind: str, image: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(image).decode()}"
