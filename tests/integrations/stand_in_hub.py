"""A stand-in for the Hugging Face Hub on loopback, with as much of its HTTP API as a model's files need.

It follows what the source of `huggingface_hub` sends and expects. Large files go through Git LFS, not Xet.
"""

import base64
import hashlib
import json
import re
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

TOKEN = "hf_" + "writes" * 6
READ_TOKEN = "hf_" + "reads" * 7


@dataclass
class Repository:
    private: bool = False
    gated: bool = False
    refs: dict = field(default_factory=dict)
    commits: dict = field(default_factory=dict)

    def files(self, revision="main"):
        return self.commits[self.refs.get(revision, revision)]

    def commit(self, files, branch="main"):
        """Add a commit with these changed files to a branch, which begins at main if it is new."""
        before = self.commits.get(self.refs.get(branch, self.refs.get("main")), {})
        self.refs[branch] = sha = hashlib.sha1(str(len(self.commits)).encode()).hexdigest()
        self.commits[sha] = before | files
        return sha


class Refusal(Exception):
    """Its arguments are a status, a message and the Hub's code for the error."""


class StandInHub(ThreadingHTTPServer):
    """The server.

    Attributes:
        requests: The method and path of each request so far.
        lfs_suffixes: The endings of the files that must be uploaded through LFS.
        before_answer: Is called with the path of each request. It may raise a `Refusal`, or a
            `ConnectionError` to hang up.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.repositories, self.lfs_objects, self.requests = {}, {}, []
        self.lfs_suffixes = (".safetensors",)
        self.before_answer = lambda path: None

    def create(self, name, files=None, **properties):
        self.repositories[name] = repository = Repository(**properties)
        repository.commit({".gitattributes": b"", **(files or {})})
        return repository


class Handler(BaseHTTPRequestHandler):
    def handle_request(self):
        path = urlsplit(self.path).path
        self.server.requests.append((self.command, path))
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.token = self.headers.get("Authorization", "").removeprefix("Bearer ")
        try:
            self.server.before_answer(path)
            for pattern, answer in ROUTES.items():
                if match := re.fullmatch(pattern.replace("REPO", "([^/]+/[^/]+)"), path):
                    return answer(self, *(group and unquote(group) for group in match.groups()))
            raise Refusal(404, "No such route", "")
        except Refusal as refusal:
            status, message, code = refusal.args
            self.reply({"error": message}, status, {"X-Error-Message": message, "X-Error-Code": code})
        except ConnectionError:
            self.close_connection = True

    do_GET = do_HEAD = do_POST = do_PUT = handle_request

    def log_message(self, *_):
        pass

    def reply(self, content, status=200, headers=None):
        content = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(status)
        for name, value in {"Content-Length": len(content), **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)

    def check_token(self, *, writes):
        if self.token not in (TOKEN, READ_TOKEN) and (self.token or writes):
            raise Refusal(401, "Invalid credentials in Authorization header", "")
        if writes and self.token != TOKEN:
            raise Refusal(403, "You don't have the rights to write here", "")

    def find(self, name, revision=None, *, writes=False):
        """Return a repository and the commit of a revision, if this request may see them."""
        self.check_token(writes=writes)
        repository = self.server.repositories.get(name)
        if repository is None or (repository.private and not self.token):
            raise Refusal(404 if self.token else 401, "Repository not found", "RepoNotFound")
        if repository.gated and not self.token:
            raise Refusal(401, "Access to this model is restricted", "GatedRepo")
        sha = repository.refs.get(revision or "main", revision)
        if sha not in repository.commits:
            raise Refusal(404, "Invalid rev id", "RevisionNotFound")
        return repository, sha

    def info(self, name, revision):
        repository, sha = self.find(name, revision)
        files = [{"rfilename": file} for file in repository.files(sha)]
        self.reply({"id": name, "sha": sha, "private": repository.private, "siblings": files})

    def resolve(self, name, revision, file):
        repository, sha = self.find(name, revision)
        if (content := repository.files(sha).get(file)) is None:
            raise Refusal(404, "Entry not found", "EntryNotFound")
        oid = hashlib.sha256(content).hexdigest()
        if oid in self.server.lfs_objects:
            link = {"X-Linked-Etag": f'"{oid}"', "X-Linked-Size": len(content)}
            # The Hub's storage has a host name of its own, and some clients go by that.
            location = self.storage(oid).replace("127.0.0.1", "localhost")
            self.reply(b"", 302, {"X-Repo-Commit": sha, "Location": location, **link})
        else:
            self.reply(content, 200, {"X-Repo-Commit": sha, "ETag": f'"{oid}"'})

    def create(self):
        self.check_token(writes=True)
        asked = json.loads(self.body)
        if (name := f"{asked['organization']}/{asked['name']}") in self.server.repositories:
            raise Refusal(409, "You already created this model repo", "")
        self.server.create(name, private=asked.get("private") or asked.get("visibility") == "private")
        self.reply({"url": f"{self.server.url}/{name}"})

    def preupload(self, name, revision):
        self.find(name, revision, writes=True)
        paths = [file["path"] for file in json.loads(self.body)["files"]]
        modes = {path: "lfs" if path.endswith(self.server.lfs_suffixes) else "regular" for path in paths}
        self.reply(
            {"files": [{"path": p, "uploadMode": mode, "shouldIgnore": False} for p, mode in modes.items()]}
        )

    def storage(self, oid):
        return f"{self.server.url}/lfs/{oid}?Signature=signed"

    def lfs_batch(self, name):
        self.find(name, writes=True)
        objects = json.loads(self.body)["objects"]
        self.reply(
            {"objects": [o | {"actions": {"upload": {"href": self.storage(o["oid"])}}} for o in objects]}
        )

    def lfs_object(self, oid):
        if self.command == "PUT":
            self.server.lfs_objects[hashlib.sha256(self.body).hexdigest()] = self.body
        self.reply(b"" if self.command == "PUT" else self.server.lfs_objects[oid])

    def commit(self, name, revision):
        repository, latest = self.find(name, revision, writes=True)
        header, *changes = (json.loads(line)["value"] for line in self.body.splitlines())
        if header.get("parentCommit", latest) != latest:
            raise Refusal(412, "A commit has happened since", "")
        files = {
            file["path"]: self.server.lfs_objects[file["oid"]]
            if "oid" in file
            else base64.b64decode(file["content"])
            for file in changes
        }
        sha = repository.commit(files, revision)
        self.reply({"commitOid": sha, "commitUrl": f"{self.server.url}/{name}/commit/{sha}"})


ROUTES = {
    "/api/models/REPO(?:/revision/([^/]+))?": Handler.info,
    "/api/models/REPO/preupload/([^/]+)": Handler.preupload,
    "/api/models/REPO/commit/([^/]+)": Handler.commit,
    "/api/repos/create": Handler.create,
    "/api/validate-yaml": lambda handler: handler.reply({}),
    r"/REPO\.git/info/lfs/objects/batch": Handler.lfs_batch,
    "/REPO/resolve/([^/]+)/(.+)": Handler.resolve,
    r"/lfs/(\w+)": Handler.lfs_object,
}
