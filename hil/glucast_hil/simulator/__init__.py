"""A simulated person with type 1 diabetes, for the demo and the tests.

`person.simulate` gives their trace. It joins their behaviour to a body (`physiology`) and its sensors (`wearables`).
"""
