"""From scenes to stores: the models, run unit by unit, doing only what is missing."""
