"""The table of models. An entry's settings are its paper's, where the paper gives them: see docs/papers.md."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable, NamedTuple

from glucast.errors import GlucastError
from glucast_train import architectures as nets
from glucast_train.options import Options
from glucast_train.settings import NO_SETTINGS, TINY, Settings, checked

# For each module of `glucast_train.families`: the runtime of what it trains, and how that runs on a rig.
FAMILIES = {
    "personal": ("monotone", "numpy"),
    "linear": ("linear", "numpy"),
    "kernel": ("kernel", "numpy"),
    "latent": ("latent", "numpy"),
    "boosting": ("trees", "treelite"),
    "forest": ("trees", "treelite"),
    "nets": ("keras", "TFLite"),
}
Architecture = Callable[[nets.Shape], nets.Layers]


class ModelSpec(NamedTuple):
    paper: str
    description: str
    family: str
    settings: Settings  # the defaults of those that a user may change
    fixed: Settings = NO_SETTINGS
    architecture: Architecture | None = None

    @property
    def runtime(self) -> str:
        return FAMILIES[self.family][0]

    @property
    def on_the_rig(self) -> str:
        return FAMILIES[self.family][1]

    @property
    def fits_horizons_apart(self) -> bool:
        """And so grows with each, in size and in time."""
        return self.family in ("kernel", "boosting", "forest")


def _inputs(features: str, window_min: int, max_rows: int = 0) -> Settings:
    return {"features": features, "only": "", "window_min": window_min, "gaps": "hold", "max_rows": max_rows}


def _net(paper: str, inputs: Settings, description: str, architecture: Architecture, **own: Any) -> ModelSpec:
    usual = {"epochs": 100, "epoch_steps": 0, "patience": 10, "batch_size": 128, "optimizer": "adam"}
    settings = {**inputs, **usual, "learning_rate": 0.001, "loss": "mse", "width": 1.0, **own}
    return ModelSpec(paper, description, "nets", settings, architecture=architecture)


_bhimireddy = partial(_net, "Bhimireddy", _inputs("recorded", 5), epochs=200, batch_size=32)
_seq2seq = partial(_net, "Bhimireddy", _inputs("recorded", 30), epochs=80, batch_size=40, learning_rate=0.01)
_wang = partial(_net, "Wang", _inputs("glucose", 60))
_midroni = partial(_net, "Midroni", _inputs("expanded", 5), optimizer="adadelta", learning_rate=1.0, loss="epsilon")
_aliberti = partial(_net, "Aliberti", _inputs("glucose", 150))
_OWN = {"members": 6, "width": 1.0, "epochs": 3, "batch_size": 512, "learning_rate": 0.003}
_BOOSTING = {"rounds": 1000, "patience_rounds": 30, "folds": 0, "eta": 0.05, "depth": 4}

MODELS = {
    "glucast": ModelSpec("", "glucast's own: adapts to the person, with bands and low warnings", "personal", _OWN),
    "persistence": ModelSpec("", "glucose stays where it is", "linear", {}, {**_inputs("level", 5), "rule": "trend"}),
    "linear-trend": ModelSpec(
        "",
        "the line through the last readings goes on",
        "linear",
        {"window_min": 20},
        {**_inputs("level", 20), "rule": "trend"},
    ),
    "ridge": ModelSpec("", "ridge regression", "linear", _inputs("on-board", 60), {"rule": "ridge"}),
    "lstm": _bhimireddy("LSTM(128) and four dense layers", nets.lstm),
    "bilstm": _bhimireddy("bidirectional LSTM(128) and four dense layers", partial(nets.lstm, bidirectional=True)),
    "tcn": _bhimireddy("temporal convolutional network", nets.tcn, epochs=10, window_min=30),
    "conv-plus-lstm": _bhimireddy("a convolution, LSTM(128) and four dense layers", nets.conv_plus_lstm),
    "seq2seq-lstm": _seq2seq("LSTM(200) encoder and decoder", partial(nets.seq2seq, units=200)),
    "seq2seq-bilstm": _seq2seq(
        "bidirectional LSTM(100) encoder and decoder", partial(nets.seq2seq, units=100, bidirectional=True)
    ),
    "seq2seq-cnn-lstm": _seq2seq("convolutional encoder, LSTM(200) decoder", nets.seq2seq_cnn_lstm),
    "cnn": _wang("two convolutions and a dense layer", nets.cnn),
    "vanilla-lstm": _wang("LSTM(64)", partial(nets.one_layer, cell="LSTM", units=64)),
    "stacked-lstm": _wang("two layers of LSTM(64)", nets.stacked_lstm),
    "cnn-lstm": _wang("a convolution, pooling and two layers of LSTM(64)", nets.cnn_lstm),
    "convlstm": _wang("an LSTM whose gates are convolutions", nets.convlstm),
    "svr": ModelSpec("Wang", "support vector regression", "kernel", {**_inputs("glucose", 60, 6000), "penalty": 1.0}),
    "xgboost": ModelSpec("Midroni", "gradient-boosted trees", "boosting", {**_inputs("expanded", 120), **_BOOSTING}),
    "random-forest": ModelSpec(
        "Midroni", "random forest", "forest", {**_inputs("condensed", 5), "trees": 30, "leaves": 64}
    ),
    "two-layer-lstm": _midroni("two layers of LSTM(64) with dropout", partial(nets.two_layers, cell="LSTM")),
    "gru": _midroni("two layers of GRU(64) with dropout", partial(nets.two_layers, cell="GRU")),
    "bigru": _midroni("the same, bidirectional", partial(nets.two_layers, cell="GRU", bidirectional=True)),
    "latent-variable": ModelSpec(
        "Sun",
        "nearest windows, PCA and the conditional mean",
        "latent",
        {"window_min": 60, "max_rows": 30000, "neighbours": 0},
        {**_inputs("latent", 60), "gaps": "missing"},
    ),
    "feed-forward": _aliberti("100 sigmoid units", nets.feed_forward, epochs=1500),
    "simple-rnn": _aliberti(
        "50 recurrent sigmoid units",
        partial(nets.one_layer, cell="SimpleRNN", units=50, activation="sigmoid"),
        epochs=3000,
    ),
    "patient-lstm": _aliberti("LSTM(50)", partial(nets.one_layer, cell="LSTM", units=50), epochs=2000),
}


def find_model(name: str) -> ModelSpec:
    if name not in MODELS:
        raise GlucastError(f"there is no model {name!r}; the models are {', '.join(MODELS)}")
    return MODELS[name]


def models_of(paper: str) -> list[str]:
    return [name for name, model in MODELS.items() if model.paper == paper]


def settings_for(options: Options, stored: Settings | None = None) -> dict[str, Any]:
    """The model's defaults; over them those that a bundle was trained with; over them the user's."""
    model = find_model(options.model)
    settings = {name: (stored or {}).get(name, default) for name, default in model.settings.items()}
    if options.tiny:
        settings.update({name: min(settings[name] or most, most) for name, most in TINY.items() if name in settings})
    for name, value in options.settings.items():
        if name not in settings:
            raise GlucastError(f"{options.model} has no setting {name!r}; it has {', '.join(settings) or 'none'}")
        settings[name] = checked(name, value)
    return {**model.fixed, **settings}
