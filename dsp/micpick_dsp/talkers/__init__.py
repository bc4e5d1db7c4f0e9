"""Who talks when: from the channels to each talker's turns, with no knowledge of the room."""
