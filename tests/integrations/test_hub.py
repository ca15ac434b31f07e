"""Loading from the Hub and pushing to it, with the real client and a stand-in server on loopback."""

import io
import json
import shutil
import socket
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from huggingface_hub import ModelCard, close_session, constants
from huggingface_hub.utils import _http
from markdown_it import MarkdownIt
from torch.testing import assert_close

import neuralseq
from neuralseq import NeuralseqError, Sentence
from neuralseq.cli.main import main
from neuralseq.integrations.hub import Upload
from neuralseq.saving.hub import HubName
from neuralseq.sweeping.search import Search
from neuralseq.training import run as run_module
from tests.integrations.stand_in_hub import READ_TOKEN, TOKEN, Refusal, StandInHub

MODELS = Path(__file__).parents[1] / "compatibility" / "format-1"
TEXT = ["Maria left Lisbon ."]
ALL_FILES = {".gitattributes", "README.md", "model.json", "weights.safetensors"}


@pytest.fixture(autouse=True)
def hub(monkeypatch, tmp_path):
    """Start a stand-in, and give the client only its address, an empty cache and a made-up token."""
    server = StandInHub()
    for name, value in {
        "ENDPOINT": server.url,
        "HUGGINGFACE_CO_URL_TEMPLATE": server.url + "/{repo_id}/resolve/{revision}/{filename}",
        "HF_HUB_CACHE": str(tmp_path / "hub"),
        "HF_TOKEN_PATH": str(tmp_path / "token"),
        "HF_STORED_TOKENS_PATH": str(tmp_path / "tokens"),
        "HF_HUB_DISABLE_XET": True,
        "HF_HUB_DISABLE_TELEMETRY": True,
        "HF_HUB_DISABLE_IMPLICIT_TOKEN": False,
        "HF_HUB_OFFLINE": False,
    }.items():
        monkeypatch.setattr(constants, name, value)
    for name in ("HUGGING_FACE_HUB_TOKEN", "HF_OIDC_RESOURCE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HF_TOKEN", TOKEN)
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(_http, "time", SimpleNamespace(**vars(_http.time) | {"sleep": lambda _: None}))
    look_up = socket.getaddrinfo

    def only_the_stand_in(host, port, *rest, **options):
        host = "127.0.0.1" if host == "localhost" else host
        if (host, port) != server.server_address:
            pytest.fail(f"the client tried to reach {host}:{port}")
        return look_up(host, port, *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_the_stand_in)
    with server:
        threading.Thread(target=server.serve_forever, args=[0.005]).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module", autouse=True)
def own_session():
    """Keep the client's connections and proxy settings apart from those of other tests."""
    close_session()
    yield
    close_session()


@pytest.fixture
def cli(capsys):
    """Return a function that runs a command, and returns its exit status, output and messages."""

    def call(*arguments):
        try:
            main(list(map(str, arguments)))
            status = 0
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        assert "hf_" not in out + err
        return SimpleNamespace(status=status, out=out, err=err)

    return call


def files_of(model):
    return {path.name: path.read_bytes() for path in (MODELS / model).iterdir()}


def kind_of(name):
    return neuralseq.load(name).description["name"]


def writes(hub):
    return [request for request in hub.requests if request[0] in ("POST", "PUT")]


def hang_up(path):
    raise ConnectionError


def test_only_the_models_own_files_are_downloaded_and_only_once(hub):
    hub.create("ada/ner", files_of("hmm") | {"README.md": b"", "code.py": b"raise SystemExit"})
    assert neuralseq.load("hf://ada/ner").predict(TEXT) == neuralseq.load(MODELS / "hmm").predict(TEXT)
    assert {path.rpartition("/")[2] for _, path in hub.requests} == {"model.json", "weights.safetensors"}
    hub.requests.clear()
    neuralseq.load("hf://ada/ner")
    assert hub.requests == [("HEAD", "/ada/ner/resolve/main/model.json")]


def test_a_revision_is_a_branch_a_pull_request_or_a_commit(hub):
    repository = hub.create("ada/ner", files_of("hmm"))
    first = repository.refs["main"]
    repository.commit(files_of("tnt"))
    repository.commit(files_of("memm"), "refs/pr/1")
    repository.commit(files_of("maxent"), "trial/ü")
    revisions = {
        "": "tnt",
        f"@{first}": "hmm",
        "@refs/pr/1": "memm",
        "@refs%2Fpr%2F1": "memm",
        "@trial/ü": "maxent",
    }
    assert {revision: kind_of(f"hf://ada/ner{revision}") for revision in revisions} == revisions


def test_both_files_come_from_one_commit_although_the_branch_moves(hub):
    repository = hub.create("ada/ner", files_of("hmm"))
    hub.before_answer = lambda path: path.endswith(".safetensors") and repository.commit(files_of("tnt"))
    assert_close(neuralseq.load("hf://ada/ner").weights(), neuralseq.load(MODELS / "hmm").weights())


@pytest.mark.parametrize("cause", ["HF_HUB_OFFLINE is set", "the request to the Hub failed"])
def test_the_cache_serves_when_the_hub_does_not(hub, monkeypatch, cause):
    hub.create("ada/ner", files_of("hmm")).commit(files_of("tnt"), "refs/pr/1")
    hub.create("ada/other", files_of("hmm"))
    names = ["hf://ada/ner", "hf://ada/ner@refs/pr/1"]
    assert list(map(kind_of, names)) == ["hmm", "tnt"]
    hub.before_answer = hang_up
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", "OFFLINE" in cause)
    assert list(map(kind_of, names)) == ["hmm", "tnt"]
    with pytest.raises(NeuralseqError, match=f"^hf://ada/other: it is not in the cache, and .*{cause}"):
        neuralseq.load("hf://ada/other")


@pytest.mark.parametrize(
    "name",
    [
        "hf://",
        "hf://ner",
        "hf://a/b/c",
        "hf://a/b@",
        "hf://a/b@../c",
        "hf://a/b@%2Fc",
        "hf://a b/c",
        Path("hf://a/b"),
    ],
)
def test_a_malformed_name_is_refused_without_a_request(hub, name):
    with pytest.raises(NeuralseqError, match="expected hf://user/name"):
        neuralseq.load(name)
    assert hub.requests == []


@pytest.mark.parametrize(
    "name", ["hf://a/b", "hf://a-1/b_c.d@v1.0", "hf://a/b@refs/pr/1", "hf://a/b@50%25%2C"]
)
def test_a_name_is_written_as_it_is_read(name):
    assert str(HubName.parse(name)) == name


@pytest.mark.parametrize(
    ("name", "token", "message"),
    [
        ("a--b", TOKEN, "the Hub allows no such name"),
        ("missing", TOKEN, "no such repository, or it is private"),
        ("private", "", "or it is private; for a private one, log in with `hf auth login`"),
        ("gated", "", "is gated; ask for access on its page, and log in"),
        ("private@v9", TOKEN, "no such branch, tag or commit"),
        ("private", "hf_" + "expired" * 5, "status 401 (Invalid credentials"),
        ("private", "hf_with\va_control_character", "Bearer ***"),
        ("empty", "", "is not a neuralseq model: it has no model.json"),
        ("tensorflow", "", "is not a neuralseq model: it has no weights.safetensors"),
        ("foreign", "", "was not saved by neuralseq"),
    ],
)
def test_a_failure_is_one_line_that_names_its_cause(hub, cli, monkeypatch, name, token, message):
    hub.create("ada/private", files_of("hmm"), private=True)
    hub.create("ada/gated", files_of("hmm"), gated=True)
    hub.create("ada/empty")
    hub.create("ada/tensorflow", {"model.json": b"{}"})
    hub.create("ada/foreign", files_of("hmm") | {"model.json": b"{}"})
    monkeypatch.setenv("HF_TOKEN", token)
    result = cli("inspect", f"hf://ada/{name}")
    assert result.status == 1
    assert result.err.splitlines()[-1].startswith(f"error: hf://ada/{name}")
    assert message in result.err.splitlines()[-1]


def test_a_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    monkeypatch.delitem(sys.modules, "neuralseq.integrations.hub")
    for command in (["inspect", "hf://ada/ner"], ["push", MODELS / "hmm", "ada/ner"]):
        assert "needs the extra 'hub'" in cli(*command).err


def test_a_model_is_not_saved_under_a_name_on_the_hub():
    with pytest.raises(NeuralseqError, match="neuralseq push"):
        neuralseq.save(neuralseq.load(MODELS / "hmm"), "hf://ada/ner")


@pytest.mark.slow
def test_the_commands_take_such_names(hub, cli, file, tmp_path):
    for model in ("cnn", "naive_bayes", "segmenter"):
        hub.create(f"ada/{model}", files_of(model), private=True)
    text, gold = file("MarialeftLisbon.\n"), tmp_path / "gold.conllu"
    neuralseq.write(neuralseq.load_sample("dev")[:5], gold)
    for command in (
        f"predict @cnn,@naive_bayes {text} --segmenter @segmenter --to jsonl",
        f"evaluate @cnn {gold}",
        "inspect @naive_bayes",
        "inspect @cnn,@naive_bayes",
    ):
        remote, local = (cli(*command.replace("@", at).split()) for at in ("hf://ada/", f"{MODELS}/"))
        assert (remote.status, remote.out) == (0, local.out)


@pytest.mark.slow
def test_a_model_on_the_hub_is_exported(hub, cli, tmp_path):
    hub.create("ada/tagger", files_of("bilstm_crf"))
    assert cli("export", "hf://ada/tagger", tmp_path / "exported").status == 0
    assert (tmp_path / "exported/model.onnx").exists()


@pytest.mark.slow
def test_a_resumed_run_keeps_the_commits_with_which_it_began(hub, train, monkeypatch, tmp_path):
    tagger, words = hub.create("ada/tagger", files_of("cnn")), hub.create("ada/words", files_of("segmenter"))
    commits = {
        "hf://ada/tagger": tagger.refs["main"],
        "hf://ada/tagger@refs/pr/1": tagger.commit({}, "refs/pr/1"),
        "hf://ada/words": words.refs["main"],
    }
    overrides = ["init=hf://ada/tagger", "teacher=[hf://ada/tagger,hf://ada/tagger@refs/pr/1]"]
    overrides += ["segmenter=hf://ada/words", "+trainer.limit_train_batches=1", "calibrate=false"]
    with monkeypatch.context() as patch:
        patch.setattr(run_module, "save", None)
        with pytest.raises(TypeError):
            train(tmp_path / "run", *overrides)
    assert json.loads((tmp_path / "run/inputs.json").read_text()) == commits
    for repository in (tagger, words):
        repository.commit(files_of("hmm"))
    train(tmp_path / "run", *overrides, "resume=true")
    assert neuralseq.load(tmp_path / "run").segmenter.targets == ("words",)
    with pytest.raises(NeuralseqError, match="init needs a network, but hf://ada/tagger is hmm"):
        train(tmp_path / "new", *overrides)


@pytest.mark.slow
def test_all_trials_of_a_search_use_one_commit(hub, settings, tmp_path):
    repository = hub.create("ada/detector", files_of("error_detector"))
    first = repository.refs["main"]
    overrides = ["model=noisy_channel", "model.detector=hf://ada/detector", "search=study", "search.trials=1"]
    search = Search(settings(tmp_path / "search", *overrides, "+search.space.model.candidates=[2,3]"))
    repository.commit(files_of("hmm"))
    assert "Best model" in search.run()
    assert json.loads((tmp_path / "search/trial-0/inputs.json").read_text()) == {"hf://ada/detector": first}


@pytest.mark.parametrize("lfs", [(), (".safetensors",), (".safetensors", ".json")])
def test_a_push_is_one_commit_in_a_private_repository(hub, cli, lfs):
    hub.lfs_suffixes = lfs
    result = cli("push", MODELS / "hmm", "ada/ner", "--yes")
    repository = hub.repositories["ada/ner"]
    assert (repository.private, len(repository.commits), len(hub.lfs_objects)) == (True, 2, len(lfs))
    assert repository.files().keys() == ALL_FILES
    assert "holds words of its training data" in result.err
    assert result.out == f"hf://ada/ner@{repository.refs['main']}\n"
    assert neuralseq.load(result.out.strip()).predict(TEXT) == neuralseq.load(MODELS / "hmm").predict(TEXT)


@pytest.mark.parametrize("source", ["checkpoint.ckpt", "cnn,naive_bayes", "ud_pipeline", "rules"])
def test_every_form_of_model_comes_back_whole(cli, source):
    paths = [MODELS / name for name in source.split(",")]
    assert cli("push", ",".join(map(str, paths)), "hf://ada/model", "--yes").status == 0
    local, remote = neuralseq.load(paths if paths[1:] else paths[0]), neuralseq.load("hf://ada/model")
    assert remote.predict("Maria didn't go. Lisbon won.") == local.predict("Maria didn't go. Lisbon won.")


@pytest.mark.parametrize(("answer", "agrees"), [("y\n", True), ("YES\n", True), ("\n", False), ("", False)])
def test_the_user_is_asked_before_anything_is_created(hub, cli, capsys, monkeypatch, answer, agrees):
    def readline():
        asked.append((capsys.readouterr().err, writes(hub)))
        return answer

    asked = []
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(isatty=lambda: True, readline=readline))
    status = cli("push", MODELS / "hmm", "ada/ner", "--public").status
    [(question, written)] = asked
    assert "new PUBLIC repository hf://ada/ner" in question
    assert "holds words of its training data" in question
    assert written == []
    assert status == (0 if agrees else 1)
    assert [repository.private for repository in hub.repositories.values()] == [False] * agrees


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("ada/new", "no terminal in which to ask; add --yes"),
        ("ada/public --yes", "is a public repository; add --public"),
        ("ada/private --yes --public", "is a private repository"),
        ("ada/private --yes", "already holds a model; add --overwrite"),
        ("ada/private@v2 --yes", "no such branch"),
        ("ada/new@v2 --yes", "does not exist yet"),
        ("new --yes", "expected hf://user/name"),
    ],
)
def test_nothing_is_published_or_replaced_unasked(hub, cli, monkeypatch, arguments, message):
    monkeypatch.setattr(sys, "stdin", io.StringIO("y\n"))
    hub.create("ada/public")
    hub.create("ada/private", files_of("tnt"), private=True)
    result = cli("push", MODELS / "hmm", *arguments.split())
    assert (result.status, writes(hub)) == (1, [])
    assert message in result.err


@pytest.mark.parametrize(("token", "message"), [("", "needs an account"), (READ_TOKEN, "status 403")])
def test_a_push_needs_a_token_that_may_write(hub, cli, monkeypatch, token, message):
    monkeypatch.setenv("HF_TOKEN", token)
    error = cli("push", MODELS / "hmm", "ada/ner", "--yes").err.splitlines()[-1]
    assert message in error
    assert "hf auth login" in error
    assert hub.repositories == {}


def test_a_failed_upload_leaves_no_part_of_a_model_and_can_be_repeated(hub, cli):
    def refuse_storage(path):
        if path.startswith("/lfs/"):
            raise Refusal(413, f"The quota of {TOKEN} is used up", "")

    hub.before_answer = refuse_storage
    assert "status 413 (The quota of *** is used up)" in cli("push", MODELS / "hmm", "ada/ner", "--yes").err
    assert hub.repositories["ada/ner"].files().keys() == {".gitattributes"}
    hub.before_answer = lambda path: None
    assert cli("push", MODELS / "hmm", "ada/ner", "--yes").status == 0


def test_a_push_goes_to_a_branch(hub, cli):
    hub.create("ada/ner", files_of("tnt"), private=True).commit({}, "refs/pr/1")
    assert (
        "replaces the model" in cli("push", MODELS / "hmm", "ada/ner@refs/pr/1", "--yes", "--overwrite").err
    )
    assert (kind_of("hf://ada/ner"), kind_of("hf://ada/ner@refs/pr/1")) == ("tnt", "hmm")


@pytest.mark.parametrize("exists", [True, False])
def test_what_appears_while_the_user_thinks_is_not_replaced(hub, exists):
    def somebody_else_pushes(notice):
        (hub.repositories.get("ada/ner") or hub.create("ada/ner")).commit(files_of("tnt"))

    if exists:
        hub.create("ada/ner", private=True)
    with pytest.raises(NeuralseqError, match="status 412" if exists else "status 409"):
        Upload(str(MODELS / "hmm"), "ada/ner").push(
            public=False, overwrite=False, confirm=somebody_else_pushes
        )
    assert kind_of("hf://ada/ner") == "tnt"


@pytest.mark.parametrize(
    "edit",
    [
        lambda card: card.replace("## Use", "Trained on my diary.\n\n## Use"),
        lambda card: card + "\nThanks to Bob.\n",
        lambda card: card.replace("- neuralseq\n", "- neuralseq\n- mine\n"),
        lambda card: "My model",
        lambda card: "---\n: [\n---\n",
    ],
)
def test_a_card_that_was_edited_is_kept(hub, cli, edit):
    edited = edit(cli("push", MODELS / "tnt", "ada/ner", "--dry-run").out).encode()
    repository = hub.create("ada/ner", files_of("tnt") | {"README.md": edited}, private=True)
    assert "is kept as it is" in cli("push", MODELS / "hmm", "ada/ner", "--yes", "--overwrite").err
    assert repository.files()["README.md"] == edited
    assert kind_of("hf://ada/ner") == "hmm"


def test_its_own_card_is_replaced_and_a_licence_stays(hub, cli):
    repository = hub.create("ada/ner", {"README.md": b"---\r\nlicense: mit\r\n---\r\n"}, private=True)
    for model in ("tnt", "hmm"):
        cli("push", MODELS / model, "ada/ner", "--yes", "--overwrite")
        card = ModelCard(repository.files()["README.md"].decode())
        assert (card.data.license, card.data.library_name) == ("mit", "neuralseq")
        assert f"Model `{model}`" in card.text


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("bilstm_crf", "- `tag`: `LOC`, `MISC`, `ORG`, `PER`\n"),
        ("ensemble", "- `upos`: `ADJ`, `ADP`"),
        ("ud_pipeline", "- `feats`: `Case=Acc`, "),
        ("chen_manning", "- `dependencies`: `acl`, `acl:relcl`"),
        ("chart", "- `tree`: `ADJP`, `ADVP`"),
        ("pcfg", "`NNS`, `NP`"),
        ("latent_pcfg", "`NNS`, `NP`"),
        ("sentence_classifier", "pipeline_tag: text-classification"),
        ("noisy_channel", "  - Detector `network`"),
        ("seq2seq_speller", "- spelling-correction"),
        ("tokenizer", "- Model `tokenizer`"),
        ("crf", 'model.predict(neuralseq.read("input.conllu"))'),
    ],
)
def test_a_dry_run_prints_the_card_of_any_kind_of_model(hub, cli, model, expected):
    assert expected in cli("push", MODELS / model, "ada/model", "--dry-run").out
    assert hub.requests == []


@pytest.mark.slow
def test_the_card_of_a_run_has_its_scores_and_its_code_runs(hub, cli, run):
    cli("push", run, "ada/ner", "--yes")
    text = hub.repositories["ada/ner"].files()["README.md"].decode()
    card, metrics = ModelCard(text), json.loads((run / "metrics.json").read_text())
    scores = {r.dataset_split: r.metric_value for r in card.data.eval_results if r.metric_type == "f1"}
    assert scores == {split: round(metrics[split]["score"], 2) for split in ("dev", "test")}
    assert card.data.to_dict().keys() == {"library_name", "pipeline_tag", "tags", "model-index"}
    assert f"| f1 | {scores['dev']:.2f} | {scores['test']:.2f} |" in text
    assert "`schedule.batch_tokens=150`" in text
    variables = {}
    exec(text.partition("```python")[2].partition("```")[0], variables)
    assert "tag" in variables["sentences"][0].spans

    for same in ("model", "checkpoints/best.ckpt"):
        assert cli("push", run / same, "ada/ner", "--dry-run").out == text
    assert "No scores" in cli("push", run / "checkpoints/last.ckpt", "ada/ner", "--dry-run").out
    assert "is kept" not in cli("push", run, "ada/ner", "--yes", "--overwrite").err


@pytest.mark.slow
def test_no_path_or_secret_is_uploaded(hub, cli, train, tmp_path):
    home = tmp_path / "confidential"
    home.mkdir()
    neuralseq.write(neuralseq.load_sample("dev"), home / "train.jsonl")
    (home / "vectors.txt").write_text("the 1 2\nLisbon 3 4\n")
    (home / "cities.txt").write_text("Lisbon\n")
    shutil.copytree(MODELS / "segmenter", home / "words")
    shared = [f"data.train={home}/train.jsonl", f"vectors={home}/vectors.txt", f"segmenter={home}/words"]
    network = [f"+gazetteers.city={home}/cities.txt", "+logger.version=confidential", "encoder=none"]
    linear = ["model=crf", "model.iterations=1", f"+model.lists.city={home}/cities.txt"]
    for name, overrides in (("network", network), ("linear", linear)):
        train(home / name, *shared, *overrides)
        cli("push", home / name, f"ada/{name}", "--yes")
        files = hub.repositories[f"ada/{name}"].files()
        assert b"seed=1" in files["README.md"]
        assert not [file for file, content in files.items() if b"confidential" in content]


def test_labels_and_layers_stay_text(cli, tmp_path):
    labels = [
        "<script>",
        "a|b",
        "`",
        "``x`",
        "[a](http://b)",
        "**",
        "$$x$$",
        " a ",
        "a\n---\nlicense: mit",
        "\x1b[2J",
    ]
    layer = "x\n---\n# <b>: `"
    model = neuralseq.tagging.HMMTagger.fit([Sentence(["w"] * len(labels), {layer: labels})], [layer], [])
    neuralseq.save(model, tmp_path / "run/model")
    scores = neuralseq.evaluate(model, [Sentence(["w"], {layer: ["**"]})])
    (tmp_path / "run/metrics.json").write_text(json.dumps({"dev": scores}))
    _, metadata, text = cli("push", tmp_path / "run", "ada/odd", "--dry-run").out.split("---\n", 2)
    [result] = yaml.safe_load(metadata)["model-index"][0]["results"]
    assert result["metrics"][0]["name"] == "accuracy of " + layer.replace("\n", r"\n")
    blocks = MarkdownIt("commonmark").enable("table").parse(text)
    inline = [token for block in blocks for token in block.children or ()]
    assert {token.type for token in inline} == {"text", "code_inline"}
    shown = {token.content for token in inline if token.type == "code_inline"}
    assert shown >= {text.replace("\n", r"\n").replace("\x1b", r"\x1b") for text in (*labels, layer)}
