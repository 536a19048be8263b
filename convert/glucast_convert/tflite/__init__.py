"""Converting nets to TFLite."""
