"""`python -m glucast_train.personal search|rebuild|benchmark DATA` tunes, makes or measures the bundled model."""

from glucast_train.bundled_model.commands import main

if __name__ == "__main__":
    main()
