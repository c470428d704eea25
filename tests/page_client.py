import json

from tuner.ui.desk import Desk
from tuner.ui.rig_panel import RigPanel
from tuner.ui.server import application


class Client:
    """The page's requests, with no browser and no socket."""

    ROOT = "http://127.0.0.1:8000"

    def __init__(self, out):
        self.flask = application(Desk(), RigPanel(out=out), 8000, "token").test_client()

    def send(self, path, method="POST", **more):
        return self.flask.open(path, method=method, **{"base_url": self.ROOT} | more)

    def upload(self, data, name="log.csv"):
        answer = self.send("/token/api/upload", data=data, query_string={"name": name})
        return answer.json["result"]["id"]

    def ask(self, view, *logs, **asked):
        """The last line of the answer."""
        answer = self.send(f"/token/api/{view}", json={"logs": logs, **asked})
        return json.loads(answer.text.splitlines()[-1])
