"""Make the tiny models of the present saved format, and their predictions.

`python -m tests.compatibility.make_models` is for a new format version, or a new kind of model.
One that has been released is never made again.
"""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path

import torch

import neuralseq
from neuralseq import Sentence, Span
from neuralseq.corpus.words import ngrams_of
from neuralseq.saving.store import FORMAT_VERSION
from tests.compatibility.predictions import feature_dicts, integrated_predictions, predictions_of
from tests.encoders import save_encoder

WORD = "embedders.word.size=6 embedders.word.min_count=3"
AFFIX = "embedders.affix.size=6 embedders.affix.min_count=8"
CHARACTERS = "embedders.char_cnn.character_size=4 embedders.char_cnn.size=6"
QUICK = "trainer.max_epochs=6 optimizer.learning_rate=0.03 schedule.batch_tokens=150"
SMALL = f"{QUICK} {WORD} {AFFIX} encoder.size=8"
USUAL = f"{SMALL} {CHARACTERS}"
LINEAR = "model.templates=[suffix2,shape,'shape[-1]|shape']"
# `{scratch}` holds the inputs that are made below, and the runs that come earlier.
MODELS = {
    "most_frequent": "model=most_frequent target=upos",
    "naive_bayes": f"model=naive_bayes target=upos {LINEAR}",
    "hmm": "model=hmm",
    "tnt": "model=tnt",
    "maxent": f"model=maxent target=upos {LINEAR} vectors={{scratch}}/vectors.txt",
    "memm": f"model=memm {LINEAR} vectors={{scratch}}/vectors.txt model.clusters=3",
    "crf": f"model=crf {LINEAR} features=[upos] +model.lists.places={{scratch}}/places.txt",
    "segmenter": f"model=segmenter {QUICK} {WORD} encoder.size=8 "
    "embedders.bigram.size=2 embedders.lexicon.size=2",
    "bilstm_crf": f"model=bilstm_crf target=[upos,tag] {USUAL}",
    "bilstm": f"model=bilstm target=upos {USUAL} segmenter={{scratch}}/segmenter",
    "gru": f"encoder=gru encoder.layers=2 encoder.size=6 features=[upos] feature_embedder.size=4 {QUICK} "
    "embedders=[char_lstm] embedders.char_lstm.size=4 embedders.char_lstm.character_size=4",
    "cnn": f"encoder=cnn target=upos vectors={{scratch}}/vectors.txt {USUAL}",
    "nested": f"data.train={{scratch}}/nested.jsonl {USUAL}",
    "transformer_crf": "model=transformer_crf target=upos embedders.transformer.model={scratch}/encoder "
    f"{QUICK} {AFFIX} {CHARACTERS} encoder.size=8",
    "chen_manning": f"model=chen_manning {SMALL} encoder.layers=1 parser.size=12 parser.token_size=6 "
    "parser.relation_size=2 parser.beam=2",
    "biaffine": f"model=biaffine {USUAL} parser.arc_size=8 parser.relation_size=4",
    "pcfg": "model=pcfg model.parents=0 model.tag_parents=0 model.siblings=1",
    "chart": f"model=chart {USUAL} encoder.layers=1 parser.size=8 parser.label_size=4",
    "recursive": f"model=recursive {USUAL} encoder.layers=1 parser.size=6 parser.hidden_size=12 "
    "parser.composition=tensor",
    "tree_classifier": f"model=tree_classifier {QUICK} {WORD} {AFFIX} classifier.size=6",
    "latent_trees": f"model=tree_classifier {QUICK} {WORD} {AFFIX} classifier.size=6 "
    "classifier.latent=true classifier.composition=plain",
    "tokenizer": "model=tokenizer model.hash_bits=10",
    "ud_pipeline": f"model=ud_pipeline {USUAL} parser.encoder.size=6 parser.arc_size=8 "
    "parser.relation_size=4 +heads.lemma.size=4 +tokenizer.model.hash_bits=10",
    "gazetteer": f"+gazetteers.places={{scratch}}/places.txt vectors={{scratch}}/subwords.txt {USUAL}",
    "error_detector": f"model=error_detector {USUAL} channel.copies=1",
    "noisy_channel": "model=noisy_channel model.detector={scratch}/error_detector",
    "document_context": f"model=crf {LINEAR} data.train={{scratch}}/documents.jsonl document_context=true",
    "trigram_channel": "model=noisy_channel model.order=3 data.errors={scratch}/errors.dat "
    "model.confusion_sets={scratch}/sets.txt",
    "seq2seq_speller": f"model=seq2seq_speller {QUICK} {WORD} {CHARACTERS} encoder.size=8 "
    "heads.correction.size=16 heads.correction.character_size=8 channel.copies=1",
    "latent_pcfg": "model=latent_pcfg model.rounds=1 model.iterations=5",
    "lexicalised_pcfg": "model=lexicalised_pcfg",
    "sentence_classifier": f"model=sentence_classifier {QUICK} {WORD} {AFFIX} encoder=structured_attention "
    "encoder.size=4 encoder.arc_size=4",
    "pooled_latent_trees": f"model=sentence_classifier {QUICK} {WORD} {AFFIX} encoder.size=4 "
    "classifier=latent_trees classifier.size=6",
}


def write_inputs(scratch):
    train = neuralseq.load_sample("train")
    words = sorted({token.lower() for sentence in train[:40] for token in sentence.tokens})
    (scratch / "vectors.txt").write_text("".join(f"{w} {len(w)} {ord(w[-1]) % 5}\n" for w in words))
    ngrams = sorted({ngram for word in words[:40] for ngram in ngrams_of(word, [3])})
    rows = (f"{entry} {len(entry)} {ord(entry[-1]) % 5}\n" for entry in words + ngrams)
    (scratch / "subwords.txt").write_text("".join(rows))
    (scratch / "places.txt").write_text("Lisbon\nNew York\n")
    documents = (Sentence(s.tokens, spans=s.spans, document=str(n // 20)) for n, s in enumerate(train))
    neuralseq.write(documents, scratch / "documents.jsonl")
    (scratch / "errors.dat").write_text(
        "$station\nstashun\n$nation\nnashun\n$friend\nfreind\n$field\nfeild\n"
    )
    (scratch / "sets.txt").write_text("in, and\n")
    save_encoder("bert", scratch / "encoder")

    def nested(sentence):
        outer = sentence.spans["tag"]
        inner = [Span(span.end - 1, span.end, "LAST") for span in outer if span.end - span.start > 1]
        return Sentence(sentence.tokens, spans={"tag": outer + inner})

    neuralseq.write(map(nested, train), scratch / "nested.jsonl")


def main():
    torch.set_num_threads(1)
    torch.manual_seed(0)
    folder = Path(__file__).with_name(f"format-{FORMAT_VERSION}")
    with tempfile.TemporaryDirectory() as name:
        write_inputs(scratch := Path(name))
        made = {}
        for name, overrides in MODELS.items():
            if (folder / name).exists():  # A later model may need it as a part.
                made[name] = shutil.copytree(folder / name, scratch / name)
                continue
            neuralseq.train(
                *overrides.format(scratch=scratch).split(), f"out={scratch / name}", verbose=False
            )
            made[name] = scratch / name / "model"
        made["ensemble"] = scratch / "ensemble"
        neuralseq.save(neuralseq.load([made["naive_bayes"], made["cnn"]]), made["ensemble"])
        made["rules"] = scratch / "rules"
        neuralseq.save(
            neuralseq.load(made["gazetteer"], rules={"Friday": "LOC", "Maria": "O"}), made["rules"]
        )
        if not (folder / "checkpoint.ckpt").exists():
            made["checkpoint.ckpt"] = without_paths(scratch / "bilstm/checkpoints/best.ckpt")
        folder.mkdir(exist_ok=True)
        for name, source in made.items():
            if not (place := folder / name).exists():
                (shutil.copytree if source.is_dir() else shutil.copy)(source, place)
                records = predictions_of(neuralseq.load(place))
                place.with_suffix(".jsonl").write_text(
                    "".join(json.dumps(record) + "\n" for record in records)
                )


def make_integrations(folder):
    """Save a CRF of feature dicts, and a spaCy pipeline whose original model is then deleted."""
    import spacy

    from neuralseq.integrations.sklearn import CRF

    if folder.exists():
        return
    train = neuralseq.load_sample("train")[:30]
    crf = CRF(c1=0.2, c2=0.1).fit([feature_dicts(s.tokens) for s in train], [s.tags["tag"] for s in train])
    neuralseq.save(crf.model_, folder / "feature_dicts")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(folder.with_name(f"format-{FORMAT_VERSION}") / "memm", "gone")
        tokenizer = {"@tokenizers": "neuralseq.Tokenizer.v1", "model": "gone"}
        nlp = spacy.blank("xx", config={"nlp": {"tokenizer": tokenizer}})
        options = {"model": "gone", "options": {"threshold": 0.2}, "layers": {"tag": "spans.names"}}
        nlp.add_pipe("neuralseq", config=options)
        nlp.to_disk(folder / "spacy")
    (folder / "predictions.json").write_text(json.dumps(integrated_predictions(folder)) + "\n")


def without_paths(path):
    """Lightning's callbacks note where the run was, which is no part of the model."""
    checkpoint = torch.load(path, weights_only=True)
    checkpoint["callbacks"] = {
        key: state for key, state in checkpoint["callbacks"].items() if "dirpath" not in state
    }
    torch.save(checkpoint, path)
    return path


if __name__ == "__main__":
    main()
    make_integrations(Path(__file__).resolve().with_name(f"integrations-{FORMAT_VERSION}"))
