"""Every stored format, with its version and its migrations.

The classes here hold data, and know at most how to lay it out. What is done with it belongs to the agents. To add a
field, give it a default and append `only_adds_defaults` to its format's `MIGRATIONS`. For any other change, append a
function that rewrites the parsed JSON. A test fails if a shape changes and its version does not.
"""
