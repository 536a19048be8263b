"""The live page for a phone, as HTML that needs nothing else. docs/reference/page.md describes it."""

from glucast_edge.page.rendering import CONTENT_SECURITY_POLICY, render, render_locked, render_problem

__all__ = ["CONTENT_SECURITY_POLICY", "render", "render_locked", "render_problem"]
