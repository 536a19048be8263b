"""`python -m glucast_train.personal rebuild|benchmark DATA` makes the bundled model, or measures it."""

from glucast_train.bundled_model.commands import main

if __name__ == "__main__":
    main()
