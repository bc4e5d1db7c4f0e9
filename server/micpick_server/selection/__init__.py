"""From a cut of all channels to a ranked, transcribed utterance."""
