"""The table of models. A model is a family, which fits it, and the settings that it is fitted with.

To add a model to a family, add an entry to `MODELS`. A new net also needs a function in `architectures.py`. An entry's
settings are its paper's, where the paper gives them: see docs/reference/papers.md.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from glucast.errors import GlucastError
from glucast.model.bundle import Bundle
from glucast_train import architectures, chosen
from glucast_train.architectures import Architecture
from glucast_train.families import FAMILIES
from glucast_train.families.protocol import FamilySpec
from glucast_train.options import Settings, TrainingOptions
from glucast_train.settings import SHAPE_SETTINGS, TINY_LIMITS, parse_setting


@dataclass(frozen=True)
class ModelSpec:
    """One model that `glucast train --model` takes.

    Attributes:
        description: One line, for `glucast models`.
        family: What fits it.
        paper: The first author of the paper that it comes from, if any.
        settings: The settings that a user may change, with their defaults.
        fixed: Settings that its family needs, and that a user may not change.
        fine_tuning: Defaults that hold when it is personalised, in place of those that it was trained with.
        architecture: Its layers, if it is a Keras net.
        is_bundled: Whether glucast ships one that is already trained.
    """

    description: str
    family: FamilySpec
    paper: str = ""
    settings: Settings = field(default_factory=dict)
    fixed: Settings = field(default_factory=dict)
    fine_tuning: Settings = field(default_factory=dict)
    architecture: Architecture | None = None
    is_bundled: bool = False

    @property
    def runtime(self) -> str:
        """The runtime of the artifact that training writes."""
        return self.family.runtime

    @property
    def on_the_rig(self) -> str:
        """What makes it run on a rig: numpy alone, or the tool that converts it."""
        return self.family.converted_by or "numpy"


def _window(features: str, window_min: int, gaps: str = "hold", max_rows: int = 0) -> Settings:
    """Give the settings of a model whose inputs are a window."""
    return {"features": features, "only": "", "window_min": window_min, "gaps": gaps, "max_rows": max_rows}


_NET_DEFAULTS = {
    "epochs": 100,
    "epoch_steps": 0,
    "patience": 10,
    "batch_size": 128,
    "optimizer": "adam",
    "learning_rate": 0.001,
    "loss": "mse",
    "width": 1.0,
}


def _net(paper: str, window: Settings, description: str, architecture: Architecture, **changed: Any) -> ModelSpec:
    return ModelSpec(
        description=description,
        family=FAMILIES["nets"],
        paper=paper,
        settings={**window, **_NET_DEFAULTS, **changed},
        architecture=architecture,
    )


# What the nets of one paper share. Each of these takes a description, an architecture and any settings of its own.
_bhimireddy_net = partial(_net, "Bhimireddy", _window("recorded", 5), epochs=200, batch_size=32)
_seq2seq_net = partial(_net, "Bhimireddy", _window("recorded", 30), epochs=80, batch_size=40, learning_rate=0.01)
_wang_net = partial(_net, "Wang", _window("glucose", 60))
_midroni_net = partial(_net, "Midroni", _window("expanded", 5), optimizer="adadelta", learning_rate=1.0, loss="epsilon")
_aliberti_net = partial(_net, "Aliberti", _window("glucose", 150))

MODELS = {
    "glucast": ModelSpec(
        description="glucast's own: insulin can only lower its forecast, and carbs only raise it",
        family=FAMILIES["monotone"],
        settings={
            "members": 4,
            "batch_size": 1024,
            "library": "auto",
            **{name: chosen.NET[name] for name in ("width", "epochs", "learning_rate")},
        },
        fixed=chosen.NET,
        fine_tuning={"epochs": 4, "batch_size": 512, "learning_rate": 0.0005, "library": "auto"},
        is_bundled=True,
    ),
    "persistence": ModelSpec(
        description="glucose stays where it is",
        family=FAMILIES["linear"],
        fixed={**_window("level", 5), "rule": "trend"},
    ),
    "linear-trend": ModelSpec(
        description="the line through the last readings goes on",
        family=FAMILIES["linear"],
        settings={"window_min": 20},
        fixed={**_window("level", 20), "rule": "trend"},
    ),
    "ridge": ModelSpec(
        description="ridge regression",
        family=FAMILIES["linear"],
        settings=_window("on-board", 60),
        fixed={"rule": "ridge"},
    ),
    "lstm": _bhimireddy_net("LSTM(128) and four dense layers", architectures.lstm),
    "bilstm": _bhimireddy_net(
        "bidirectional LSTM(128) and four dense layers", partial(architectures.lstm, bidirectional=True)
    ),
    "tcn": _bhimireddy_net("temporal convolutional network", architectures.tcn, epochs=10, window_min=30),
    "conv-plus-lstm": _bhimireddy_net("a convolution, LSTM(128) and four dense layers", architectures.conv_plus_lstm),
    "seq2seq-lstm": _seq2seq_net("LSTM(200) encoder and decoder", partial(architectures.seq2seq, units=200)),
    "seq2seq-bilstm": _seq2seq_net(
        "bidirectional LSTM(100) encoder and decoder", partial(architectures.seq2seq, units=100, bidirectional=True)
    ),
    "seq2seq-cnn-lstm": _seq2seq_net("convolutional encoder, LSTM(200) decoder", architectures.seq2seq_cnn_lstm),
    "cnn": _wang_net("two convolutions and a dense layer", architectures.cnn),
    "vanilla-lstm": _wang_net("LSTM(64)", partial(architectures.one_layer, cell="LSTM", units=64)),
    "stacked-lstm": _wang_net("two layers of LSTM(64)", architectures.stacked_lstm),
    "cnn-lstm": _wang_net("a convolution, pooling and two layers of LSTM(64)", architectures.cnn_lstm),
    "convlstm": _wang_net("an LSTM whose gates are convolutions", architectures.convlstm),
    "svr": ModelSpec(
        description="support vector regression",
        family=FAMILIES["kernel"],
        paper="Wang",
        settings={**_window("glucose", 60, max_rows=6000), "penalty": 1.0},
    ),
    "xgboost": ModelSpec(
        description="gradient-boosted trees",
        family=FAMILIES["boosting"],
        paper="Midroni",
        settings={
            **_window("expanded", 120),
            "rounds": 1000,
            "patience_rounds": 30,
            "folds": 0,
            "eta": 0.05,
            "depth": 4,
        },
    ),
    "random-forest": ModelSpec(
        description="random forest",
        family=FAMILIES["forest"],
        paper="Midroni",
        settings={**_window("condensed", 5), "trees": 30, "leaves": 64},
    ),
    "two-layer-lstm": _midroni_net(
        "two layers of LSTM(64) with dropout", partial(architectures.two_layers, cell="LSTM")
    ),
    "gru": _midroni_net("two layers of GRU(64) with dropout", partial(architectures.two_layers, cell="GRU")),
    "bigru": _midroni_net("the same, bidirectional", partial(architectures.two_layers, cell="GRU", bidirectional=True)),
    "latent-variable": ModelSpec(
        description="nearest windows, PCA and the conditional mean",
        family=FAMILIES["latent"],
        paper="Sun",
        settings={"window_min": 60, "max_rows": 30000, "neighbours": 0},
        fixed=_window("latent", 60, gaps="missing"),
    ),
    "feed-forward": _aliberti_net("100 sigmoid units", architectures.feed_forward, epochs=1500),
    "simple-rnn": _aliberti_net(
        "50 recurrent sigmoid units",
        partial(architectures.one_layer, cell="SimpleRNN", units=50, activation="sigmoid"),
        epochs=3000,
    ),
    "patient-lstm": _aliberti_net("LSTM(50)", partial(architectures.one_layer, cell="LSTM", units=50), epochs=2000),
}


def find_model(name: str) -> ModelSpec:
    """Look a model up, or raise a `GlucastError` that lists the models."""
    if name not in MODELS:
        raise GlucastError(f"there is no model {name!r}; the models are {', '.join(MODELS)}")
    return MODELS[name]


def models_of(paper: str) -> list[str]:
    """Give the names of the models that come from the paper of this first author."""
    return [name for name, model in MODELS.items() if model.paper == paper]


def settings_for(options: TrainingOptions, original: Bundle | None = None) -> dict[str, Any]:
    """Work out all the settings of a fit: the model's defaults, then the limits of `--tiny`, then the user's own.

    Args:
        options: Names the model, and holds the user's settings.
        original: A model that is being personalised. What it was trained with replaces the defaults.

    Raises:
        GlucastError: The model or a setting is unknown, a value is out of range, or the original's shape would change.
    """
    model = find_model(options.model)
    stored = original.settings if original else {}
    settings = {name: stored.get(name, default) for name, default in model.settings.items()}
    if options.tiny:
        for name in TINY_LIMITS.keys() & settings.keys():
            limit = TINY_LIMITS[name]
            settings[name] = min(settings[name], limit) if settings[name] else limit  # 0 stands for no limit
    if original:
        settings.update(model.fine_tuning)
    for name, value in options.settings.items():
        if name not in settings:
            raise GlucastError(f"{options.model} has no setting {name!r}; it has {', '.join(settings) or 'none'}")
        settings[name] = parse_setting(name, value)
    settings = {**model.fixed, **settings}
    if original:
        settings.update(_stored_shape(original, options))
    return settings


def _stored_shape(original: Bundle, options: TrainingOptions) -> Settings:
    for name in SHAPE_SETTINGS:
        if name in options.settings:
            raise GlucastError(f"{name} is fixed once a model is trained, so it cannot be set with --from")
    return {name: original.settings[name] for name in SHAPE_SETTINGS if name in original.settings}
