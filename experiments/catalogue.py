"""The table of all experiments behind docs/results.md, except the benchmarks in `speed`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .corpora import CORPORA, NORVIG, RUNS


@dataclass(frozen=True)
class Experiment:
    """One experiment: a training run, a measuring function, or both.

    The files and earlier runs that it needs are worked out from the paths in its config and in `paths`.

    Attributes:
        about: A short description, for the list of experiments.
        overrides: The arguments of `neuralseq train`, separated by spaces. Empty if nothing is trained.
        scores: A map from each column heading to the dotted key of a test score in `metrics.json`.
        measure: A function in the `measures` package, as `module.function`.
        paths: The arguments of the measuring function.
        imports: The modules that the experiment needs besides neuralseq's own dependencies.
    """

    about: str
    overrides: str = ""
    scores: Mapping[str, str] = field(default_factory=dict)
    measure: str = ""
    paths: tuple[str, ...] = ()
    imports: tuple[str, ...] = ()


def _files(pattern: str, splits: str = "train test") -> tuple[str, ...]:
    """Return the paths of a corpus's splits, by putting each split's name in place of the `*`."""
    return tuple(f"{CORPORA}/{pattern.replace('*', split)}" for split in splits.split())


def _sentiment(name: str, about: str, overrides: str, scores: Mapping[str, str]) -> dict[str, Experiment]:
    """Return the catalogue entry of a sentiment model, which is also tested without gold trees."""
    paths = (f"{RUNS}/{name}", *_files("sst/*.txt", "test"))
    return {
        name: Experiment(
            about, f"+sentiment={name} {overrides}", scores, "parsing.sentiment_without_trees", paths
        )
    }


def _pipeline(treebank: str, splits: str = "train dev test", overrides: str = "") -> Experiment:
    """Return the catalogue entry of `ud_pipeline`, with its defaults, on the `splits` of a treebank."""
    data = " ".join(f"data.{split}={CORPORA}/{treebank}/{split}.conllu" for split in splits.split())
    rows = ("Words", "Sentences", "UPOS", "UFeats", "Lemmas", "UAS", "LAS", "MLAS", "BLEX")
    scores = {row: f"conll18.{row}.f1" for row in rows} | {"LAS, gold tokens": "dependencies.las"}
    return Experiment("From raw text to CoNLL-U", f"model=ud_pipeline {data} {overrides}", scores)


_CONLL, _SPANISH, _EWT = "conll2003/*.txt", "conll2002_es/*.txt", "ud_english_ewt/*.conllu"
_GLOVE = f"vectors={CORPORA}/glove/glove.6B.50d.txt"
_SST_SENTENCES = f"+sentiment=sst_sentences {_GLOVE}"
_MINILM = f"embedders.transformer.model={CORPORA}/all-MiniLM-L6-v2"
# A grammar has no use for dev data, so the least possible is held out and parsed: one sentence.
_GRAMMAR = "+constituency=craft data.dev=null data.held_out=0 data.by_document=false"
_FEW = "+tagging=conll2003_1k"
_WIKIPEDIA = f"{CORPORA}/wikipedia_en/text.txt.gz"
_RAW = f"data.unlabelled=[{CORPORA}/conll2003_1k/unlabelled.txt,{_WIKIPEDIA}] document_context=true"
_ALL_RAW = f"+tagging=conll2003_glove data.unlabelled={_WIKIPEDIA} document_context=true"
_ALL_RAW += " +trainer.check_val_every_n_epoch=3"

_F1, _UPOS = {"F1": "tag.f1"}, {"UPOS": "upos.accuracy"}
_NESTED = _F1 | {"Outer spans": "tag.outer.f1", "Inner spans": "tag.inner.f1"}
_ARCS = {"UAS": "dependencies.uas", "LAS": "dependencies.las"}
_BRACKETS = {"Up to 40 words": "tree.up_to_40.f1", "All lengths": "tree.f1", "Fallbacks": "tree.fallbacks"}
_ROOTS = {"Sentences": "label.accuracy"}
_NODES = _ROOTS | {"All nodes": "label.node_accuracy"}
_DETECTION = {"F0.5": "tag.f05", "Gini": "tag.gini"}
_CORRECTION = {
    "Word error rate before": "correction.wer_before",
    "Word error rate after": "correction.wer_after",
    "Correct words changed": "correction.damaged",
    "Top-1": "correction.top1",
    "Top-5": "correction.top5",
    "GLEU": "correction.gleu",
}

EXPERIMENTS = {
    # Neural taggers
    "conll2003_glove": Experiment("Named entities, with GloVe", f"+tagging=conll2003_glove {_GLOVE}", _F1),
    "conll2003": Experiment(
        "Named entities", "+tagging=conll2003", _F1 | {"Calibration error": "tag.calibration_error"}
    ),
    "spanish": Experiment("Named entities", "+tagging=spanish", _F1),
    "ncbi": Experiment("Disease mentions", "+tagging=ncbi", _F1),
    "ewt": Experiment("Parts of speech", "+tagging=ewt", _UPOS),
    "thai": Experiment("Parts of speech", "+tagging=thai", _UPOS),
    "vietnamese": Experiment("Parts of speech", "+tagging=vietnamese", _UPOS),
    "crfsuite_scores": Experiment(
        "CRFsuite's score on each tagging corpus",
        measure="tagging.crfsuite_scores",
        paths=(
            *(*_files(_CONLL), *_files(_SPANISH), *_files("ncbi_disease/*.tsv"), *_files(_EWT)),
            *(*_files("ud_thai_tud/*.conllu"), *_files("ud_vietnamese_vtb/*.conllu")),
            *_files("germeval2014/*.iob2"),
        ),
        imports=("pycrfsuite",),
    ),
    # Entities and raw text
    "conll2003_half": Experiment(
        "Named entities, with half of the tags hidden", "+tagging=conll2003_half", _F1
    ),
    "germeval": Experiment("Nested entities", "+tagging=germeval", _NESTED),
    "thai_nested": Experiment("Nested entities", "+tagging=thai_nested", _NESTED),
    "thainer": Experiment("Named entities", "+tagging=thainer", _F1),
    "thai_words": Experiment("Word segmentation", "+tagging=thai_words", {"Word F1": "words.f1"}),
    "wnut": Experiment("Named entities", "+tagging=wnut", _F1),
    "wnut_minilm_frozen": Experiment(
        "Named entities, with a frozen MiniLM",
        f"+tagging=wnut_minilm_frozen {_MINILM}",
        _F1,
        imports=("transformers",),
    ),
    "wnut_minilm": Experiment(
        "Named entities, with a fine-tuned MiniLM",
        f"+tagging=wnut_minilm {_MINILM}",
        _F1,
        imports=("transformers",),
    ),
    "splitting": Experiment(
        "The rule-based tokenizer on raw text",
        measure="tokenizer.raw_text",
        paths=(*_files(_EWT, "train test train dev"), *_files("ud_indonesian_csui/*.conllu")),
    ),
    "splitting_tokenised": Experiment(
        "The share of already tokenised sentences that the tokenizer leaves unchanged",
        measure="tokenizer.tokenised_text",
        paths=(*_files(_CONLL, "train dev"), *_files("wnut17/*.conll", "train dev")),
    ),
    "onnx": Experiment(
        "An exported tagger's agreement with its model",
        measure="tagging.onnx_agreement",
        paths=(f"{RUNS}/conll2003", *_files(_CONLL, "test")),
        imports=("onnx", "onnxruntime"),
    ),
    "label_errors": Experiment(
        "Finding corrupted spans by cross-validation",
        measure="label_errors.planted_errors",
        paths=_files(_CONLL, "train"),
    ),
    # Few labels
    "conll2003_1k_raw": Experiment("Named entities from 1,006 sentences and raw text", f"{_FEW} {_RAW}", _F1),
    "conll2003_1k_frozen": Experiment(
        "The same sentences, with a frozen MiniLM",
        f"{_FEW} model=transformer_crf {_MINILM} document_context=true",
        _F1,
        imports=("transformers",),
    ),
    "conll2003_1k_tuned": Experiment(
        "The same sentences, with a fine-tuned MiniLM",
        f"{_FEW} model=transformer_crf {_MINILM} embedders.transformer.frozen=false "
        "embedders.transformer.learning_rate=1e-4 trainer.max_epochs=8 schedule.batch_tokens=300 "
        "document_context=true",
        _F1,
        imports=("transformers",),
    ),
    "conll2003_1k_student": Experiment(
        "A BiLSTM-CRF that learns from both MiniLM models",
        f"{_FEW} {_RAW} teacher=[{RUNS}/conll2003_1k_frozen,{RUNS}/conll2003_1k_tuned]",
        _F1,
        imports=("transformers",),
    ),
    "spanish_1k": Experiment(
        "Spanish entities from 1,000 sentences, without and with raw text",
        measure="few_labels.gain_from_raw_text",
        paths=_files(_SPANISH, "train dev test"),
    ),
    "conll2003_raw": Experiment("Named entities, with raw text", f"{_ALL_RAW} vectors=null", _F1),
    **{
        f"conll2003_best_{seed}": Experiment(
            f"Named entities, with GloVe and raw text, seed {seed}", f"{_ALL_RAW} {_GLOVE} seed={seed}", _F1
        )
        for seed in (1, 2, 3)
    },
    "wnut_raw": Experiment(
        "Named entities, with GloVe and raw text",
        f"+tagging=wnut_raw {_GLOVE} data.unlabelled={_WIKIPEDIA}",
        _F1,
    ),
    "wnut_student": Experiment(
        "The same network, which also learns from a frozen MiniLM's labels for web text",
        f"+tagging=wnut_raw {_GLOVE} data.unlabelled=[{CORPORA}/ud_english_ewt/train.conllu,{_WIKIPEDIA}] "
        f"teacher={RUNS}/wnut_minilm_frozen trainer.max_epochs=6",
        _F1,
        imports=("transformers",),
    ),
    "ewt_biaffine_large": Experiment(
        "A larger biaffine parser, with GloVe and raw text",
        f"+dependency=ewt_biaffine_large {_GLOVE} data.unlabelled={_WIKIPEDIA}",
        _ARCS,
    ),
    "case": Experiment(
        "Named entities in lower case and in capitals",
        measure="tagging.recased",
        paths=(f"{RUNS}/conll2003", *_files(_CONLL, "test")),
    ),
    "new_label": Experiment(
        "Learning a new label", measure="new_label.learn_locations", paths=_files(_CONLL, "train dev test")
    ),
    # Spelling
    "norvig": Experiment(
        "Correcting isolated words, compared with symspellpy",
        "+spelling=norvig",
        measure="spelling.beside_symspell",
        paths=(f"{RUNS}/norvig", f"{CORPORA}/freq_symspell/frequency_dictionary_en_82_765.txt", *NORVIG),
        imports=("symspellpy",),
    ),
    "holbrook": Experiment("Correcting running text", "+spelling=holbrook", _CORRECTION),
    "holbrook_with_detector": Experiment(
        "Correcting running text with an error detector",
        f"+spelling=holbrook model.detector={RUNS}/holbrook_quick_detector model.as_typed=null",
        _CORRECTION,
    ),
    "holbrook_speller_synthetic": Experiment(
        "Pretraining the neural corrector", "+spelling=speller_synthetic"
    ),
    "holbrook_speller": Experiment("The neural corrector, fine-tuned", "+spelling=speller_real", _CORRECTION),
    "thai_spelling": Experiment("Correcting synthetic errors", "+spelling=thai", _CORRECTION),
    "thai_with_detector": Experiment(
        "Correcting synthetic errors with an error detector",
        f"+spelling=thai model.detector={RUNS}/thai_detector",
        _CORRECTION,
    ),
    "thai_speller": Experiment(
        "The neural corrector on synthetic errors",
        "+spelling=thai model=seq2seq_speller schedule.tokens=800000",
        _CORRECTION,
    ),
    "thai_detector": Experiment(
        "Detecting synthetic errors",
        "+spelling=thai model=error_detector channel.copies=5 trainer.max_epochs=2",
        _DETECTION,
    ),
    "holbrook_detector": Experiment("Detecting misspellings", "+spelling=holbrook_detector", _DETECTION),
    "holbrook_quick_detector": Experiment(
        "Detecting misspellings, with less training",
        "+spelling=holbrook_detector channel.copies=3 trainer.max_epochs=2",
        _DETECTION,
    ),
    "realec": Experiment("Detecting errors, with GloVe", "+spelling=realec", _DETECTION),
    "realec_no_vectors": Experiment("Detecting errors", "+spelling=realec vectors=null", _DETECTION),
    # Classical taggers
    "ladder": Experiment(
        "The classical taggers' accuracy and speed, compared with NLTK's HMM",
        measure="tagging.ladder",
        paths=_files(_EWT),
        imports=("nltk",),
    ),
    "crfsuite": Experiment(
        "The feature CRF's F1 and speed, compared with CRFsuite",
        measure="tagging.beside_crfsuite",
        paths=(*_files(_CONLL), *_files(_SPANISH)),
        imports=("pycrfsuite",),
    ),
    # Dependency parsing
    "ewt_greedy": Experiment("Greedy transition parser", "+dependency=ewt_greedy", _ARCS),
    "ewt_beam": Experiment("Transition parser with a beam", "+dependency=ewt_beam", _ARCS),
    "ewt_bilstm": Experiment("Transition parser on a BiLSTM", "+dependency=ewt_bilstm", _ARCS),
    "ewt_biaffine": Experiment("Biaffine parser", f"+dependency=ewt_biaffine {_GLOVE}", _ARCS),
    "latin_chen_manning": Experiment("Transition parser", "+dependency=latin", _ARCS),
    "latin_biaffine": Experiment("Biaffine parser", "+dependency=latin model=biaffine", _ARCS),
    "thai_chen_manning": Experiment("Transition parser", "+dependency=thai", _ARCS),
    "thai_biaffine": Experiment("Biaffine parser", "+dependency=thai model=biaffine", _ARCS),
    **{
        name: Experiment(
            "UDPipe's LAS and training time",
            measure="parsing.udpipe_scores",
            paths=(f"{RUNS}/{name}", *_files(treebank)),
            imports=("ufal",),
        )
        for name, treebank in (("ewt_udpipe", _EWT), ("latin_udpipe", "ud_latin_perseus/*.conllu"))
    },
    # From raw text to CoNLL-U
    "sequoia_pipeline": _pipeline("ud_french_sequoia"),
    "ewt_pipeline": _pipeline("ud_english_ewt"),
    "ewt_pipeline_glove": _pipeline("ud_english_ewt", overrides=_GLOVE),
    "latin_pipeline": _pipeline("ud_latin_perseus", "train test"),
    "vietnamese_pipeline": _pipeline("ud_vietnamese_vtb"),
    "hebrew_pipeline": _pipeline("ud_ancient_hebrew_ptnk"),
    "thai_pipeline": _pipeline("ud_thai_tud"),
    "pipeline_speed": Experiment(
        "The speed from text to CoNLL-U, compared with UDPipe",
        measure="parsing.pipeline_beside_udpipe",
        paths=(f"{RUNS}/ewt_pipeline", f"{RUNS}/pipeline_speed", *_files(_EWT)),
        imports=("ufal",),
    ),
    "pipeline_memory": Experiment(
        "The memory that the pipeline needs for long texts",
        measure="scale.pipeline_memory",
        paths=(f"{RUNS}/ewt_pipeline", _WIKIPEDIA),
    ),
    # Constituency parsing
    "craft_pcfg": Experiment("Treebank grammar", _GRAMMAR, _BRACKETS),
    "craft_latent": Experiment("Latent subsymbols", f"{_GRAMMAR} model=latent_pcfg", _BRACKETS),
    "craft_lexicalised": Experiment("Head words", f"{_GRAMMAR} model=lexicalised_pcfg", _BRACKETS),
    "pcfg_pruning": Experiment(
        "The speed and F1 of pcfg, with and without pruning",
        measure="grammars.pruning",
        paths=(f"{RUNS}/craft_pcfg", *_files("craft_const/*.tree", "dev")),
    ),
    "craft_recursive": Experiment("Recursive parser", "+constituency=craft model=recursive", _BRACKETS),
    "craft_chart": Experiment("Chart parser", "+constituency=craft model=chart", _BRACKETS),
    # Sentiment
    **_sentiment("sst_plain", "Plain composition", "", _NODES),
    **_sentiment("sst_tree_lstm", "Tree-LSTM", _GLOVE, _NODES),
    **_sentiment("sst_latent", "Latent trees", _GLOVE, _ROOTS),
    "sst_latent_pooling": Experiment(
        "Latent trees with pooling", f"{_SST_SENTENCES} classifier=latent_trees", _ROOTS
    ),
    "sst_attention": Experiment(
        "Structured attention", f"{_SST_SENTENCES} encoder=structured_attention", _ROOTS
    ),
    "induced_trees": Experiment(
        "The dependency trees that structured attention induces",
        measure="parsing.induced_trees",
        paths=(f"{RUNS}/sst_attention", *_files(_EWT, "test")),
    ),
    # Scale and speed
    "scale": Experiment(
        "Time and memory on many copies of a corpus",
        measure="scale.growth",
        paths=_files(_CONLL, "train dev"),
    ),
    "wnut_search": Experiment(
        "A hyperparameter search of 20 trials",
        "+tagging=wnut search=tagger search.trials=20",
        measure="scale.search_gain",
        paths=(f"{RUNS}/wnut_search",),
    ),
    "devices": Experiment(
        "Kernel launches and waits on a simulated GPU, beside pytorch-crf's",
        measure="devices.launches_and_waits",
        imports=("torchcrf", "transformers"),
    ),
    "cyk": Experiment(
        "The speed of the CKY parser, compared with NLTK's",
        measure="grammars.cky_beside_nltk",
        paths=_files("craft_const/*.tree", "dev"),
        imports=("nltk",),
    ),
}
