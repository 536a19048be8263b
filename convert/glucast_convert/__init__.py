"""Makes a trained model small and fast for a board, and measures what that costs in accuracy.

`conversion.convert` is the way in. It hands a net or the default model to `tflite/` and trees to `treelite/`, and keeps
the result only if it passes `gate.py`. `compare/` puts any bundles side by side on the same readings.

The code works around these faults of TensorFlow 2.22 and TL2cgen 1.0, and each module named has the detail:

- Calibrating Keras's own recurrent loop for int8 crashes the converter, and unrolling it makes int8 larger than
  float32. So `tflite/rolled.py` writes the loop anew, and `converter.py` keeps any crash in a child process.
- Keras's ConvLSTM and GRU cells quantize badly, so `tflite/cells.py` has its own.
- The default quantization of dense layers needs an operator that tflite-runtime 2.14 cannot load. So
  `tflite/quantize.py` uses one scale for a whole layer, and a flatbuffer that needs a newer operator is refused.
- TL2cgen adds the first output's base score to every output, and writes quantized thresholds with too few digits. So
  base scores go into the leaves, and `treelite/codegen.py` writes the thresholds again.
"""
