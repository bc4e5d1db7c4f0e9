"""Who is who: from the voiceprints of utterances to a meeting's speakers."""
