"""The server's application, with a mark on all that it shows."""

from __future__ import annotations

import json

from glucast_edge.server.app import App
from glucast_edge.server.messages import Request, Response, json_response

# It lies outside the part that the page replaces and hides, so it stays in every state.
_LABEL = '<main><p class="notice" id="simulated"><b>SIMULATED PERSON</b>, for a demo</p></main>'


class LabelledApp(App):
    """Says on each page, in its title and in the JSON that the person is simulated."""

    def answer(self, request: Request) -> Response:
        """Give the real answer, with the mark."""
        response = super().answer(request)
        if response.media_type == "application/json":
            marked = json_response(response.status, {**json.loads(response.body), "simulated": True})
            return response._replace(body=marked.body)
        html = response.body.replace("<title>", "<title>SIMULATED · ", 1).replace("<body>", f"<body>{_LABEL}", 1)
        return response._replace(body=html)
